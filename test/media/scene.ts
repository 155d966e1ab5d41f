import { vi } from 'vitest';
import { StunmuxError } from '../../lib/base/errors.js';
import { checkNatOn } from '../../lib/check/check.js';
import { type OpenMediaOptions, openMediaOn } from '../../lib/media/open.js';
import type { OpenMedia } from '../../lib/media/standalone.js';
import { type Endpoint, endpointOf } from '../../lib/net/endpoint.js';
import { readSdp } from '../../lib/sdp/read.js';
import { packetKind } from '../../lib/wire/packet-kind.js';
import { rtpPacket, sdpOf } from '../sipjs/packets.js';
import type { NatBehaviour } from '../support/simulated-nat.js';
import { type RelayBehaviour, SimulatedRelay } from '../support/simulated-relay.js';
import { World } from '../support/world.js';

export const NATS = {
  'full cone': { mapping: 'eim', filtering: 'eif' },
  'restricted cone': { mapping: 'eim', filtering: 'apdf' },
  symmetric: { mapping: 'apdm', filtering: 'apdf' },
} satisfies Record<string, NatBehaviour>;

const STUN_SERVERS = ['203.0.113.12', '203.0.113.13'];
const PACKETS = 10;

/** Either end of a call, as far as `hears` needs it. */
interface Party {
  send(rtp: Buffer): unknown;
  packets: { received: number };
}

/** A host behind a NAT, STUN servers and a relay, on virtual time. */
export function scene(nat: NatBehaviour = {}, behaviour: RelayBehaviour = {}) {
  const world = new World({ nat });
  const { clock } = world;
  const relay = new SimulatedRelay(world, '203.0.113.14', behaviour);
  const servers = STUN_SERVERS.map((address) => world.addServer(address));
  const logger = { debug() {}, info() {}, warn: vi.fn(), error: vi.fn() };
  const findGateway = vi.fn(async () => {
    throw new StunmuxError('NO_GATEWAY', 'none answers.');
  });
  let sequence = 0;

  const open = (options: OpenMediaOptions = {}, { platform } = world) => {
    const checkNat = (check) => checkNatOn(platform, check);
    const all = { stunServers: STUN_SERVERS, iceServers: [relay.iceServer], logger, ...options };
    return clock.run(openMediaOn({ ...platform, checkNat, findGateway }, all));
  };

  /** Whether each hears most of what the other sends. */
  const hears = async (...parties: [Party, Party]) => {
    const before = parties.map(({ packets }) => packets.received);
    for (let left = PACKETS; left > 0; left--) {
      sequence += 1;
      for (const party of parties) party.send(rtpPacket(sequence));
      await clock.advance(20);
    }
    await clock.advance(100);
    return parties.map(({ packets }, index) => packets.received - before[index] > PACKETS / 2);
  };

  /** Carries offers and answers between two ends, as SIP would, for as long as they ask for it. */
  const connect = async (caller: OpenMedia, callee: Pick<OpenMedia, 'answer'>) => {
    const exchanges: { offer: string; answer: string }[] = [];
    let turn: Promise<unknown> = Promise.resolve();
    const exchange = (from, to, options = {}) => {
      const done = turn.then(async () => {
        const offer = await from.offer(options);
        const answer = await to.answer(offer);
        await from.accept(answer);
        exchanges.push({ offer, answer });
      });
      turn = done.catch(() => {});
      return done;
    };
    caller.on('negotiationneeded', () => exchange(caller, callee));
    (callee as OpenMedia).on?.('negotiationneeded', () => exchange(callee, caller));
    await clock.run(exchange(caller, callee));
    return { exchanges, reoffer: (options = {}) => clock.run(exchange(caller, callee, options)) };
  };

  const farSite = (behind: NatBehaviour) =>
    world.addSite({
      nat: { ...behind, publicAddress: '198.51.100.5' },
      host: { IPv4: '10.0.0.4' },
    });

  return { world, clock, relay, servers, logger, findGateway, open, hears, connect, farSite };
}

/** A peer on the internet with neither ICE nor symmetric RTP: it sends where the SDP says. */
export class PlainPeer {
  readonly packets = { received: 0 };
  readonly heard: Buffer[] = [];
  readonly endpoint: Endpoint;
  target: Endpoint | undefined;
  readonly #world: World;

  constructor(world: World, address = '203.0.113.50') {
    this.#world = world;
    this.endpoint = endpointOf({ address, port: 4000 });
    world.listen(this.endpoint, (packet) => {
      if (packetKind(packet) !== 'rtp') return;
      this.packets.received += 1;
      this.heard.push(packet);
    });
  }

  sdp(...lines: string[]) {
    return sdpOf(this.endpoint.address, 'm=audio 4000 RTP/AVP 0', ...lines);
  }

  async answer(sdp: string) {
    const [{ address = '', port }] = readSdp(sdp);
    this.target = endpointOf({ address, port });
    return this.sdp();
  }

  send(packet: Buffer) {
    if (this.target) this.#world.sendFromOutside(packet, this.endpoint, this.target);
  }
}
