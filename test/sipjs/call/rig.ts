import { onTestFinished, vi } from 'vitest';
import { checkNatOn } from '../../../lib/check/check.js';
import { StunmuxError } from '../../../lib/index.js';
import { type PhoneOptions, startPhone } from '../../../plugins/sipjs/phone.js';
import type { NatBehaviour } from '../../support/simulated-nat.js';
import type { World } from '../../support/world.js';
import { type Extras, Inbox, startPeer } from '../scripted-peer.js';
import { at, Network, PUBLIC } from '../signalling/network.js';

export const PEER = '203.0.113.7';

export const wait = (duration: number) => new Promise((resolve) => setTimeout(resolve, duration));

export interface RigOptions extends Partial<PhoneOptions> {
  nat?: NatBehaviour;
  /** In place of the router's. */
  findGateway?: () => Promise<unknown>;
}

/** Alice's phone behind a NAT, and Bob, who is her provider too. Time moves whenever all wait. */
export async function startRig(options: RigOptions = {}) {
  const { nat = { filtering: 'eif' }, findGateway = noGateway, ...phoneOptions } = options;
  const network = new Network(nat);
  vi.setTimerTickMode('nextTimerAsync');
  const stunServers = ['203.0.113.10', '203.0.113.11'].map((ip) => network.addStunServer(ip));
  const logger = { debug() {}, info() {}, warn: vi.fn(), error: vi.fn() };

  async function addPhone({ platform }: World, own: Partial<PhoneOptions>) {
    const phone = await startPhone(
      { uri: `sip:alice@${PEER}`, stunServers, logger, ...own },
      {
        ...platform,
        checkNat: (check) => checkNatOn(platform, check),
        findGateway: findGateway as never,
      },
    );
    onTestFinished(() => phone.close());
    return phone;
  }

  let nextPort = 5060;
  function openInbox(address = PEER) {
    const inbox = Object.assign(new Inbox(), { address, port: nextPort++ });
    const socket = network
      .host(address)
      .open(at(address, inbox.port), (packet, from) => inbox.put(packet, from));
    inbox.send = (packet, port) => socket.send(Buffer.from(packet), at(PUBLIC, port));
    return inbox;
  }

  const phone = await addPhone(network, phoneOptions);
  async function addPeer(address = PEER) {
    const added = await startPeer(phone.signalling.advertised.port, () => openInbox(address));
    added.acceptByes();
    return added;
  }
  const peer = await addPeer();

  /** Dials the peer, and waits for the INVITE. */
  async function dial(target = peer.uri) {
    const call = phone.dial(target);
    return { call, invite: await peer.next(/^INVITE/) };
  }

  /** Dials the peer, who answers. The phone's RTP port shows in its first packets. */
  async function connect(extras: Extras = {}) {
    const { call, invite } = await dial();
    await peer.respond(invite, '200 OK', peer.sdp(), extras);
    await call.established;
    return { call, invite, rtpPort: (await peer.rtp.take()).from.port };
  }

  const warnings = () => logger.warn.mock.calls.map(([, text]) => text);
  return { network, phone, peer, warnings, addPhone, addPeer, openInbox, dial, connect };
}

/** The same, with a host that answers every call. */
export async function startAnsweringRig(options: RigOptions = {}) {
  const rig = await startRig(options);
  const rings = vi.fn((call) => call.answer());
  rig.phone.on('call', rings);
  return { ...rig, rings };
}

async function noGateway(): Promise<never> {
  throw new StunmuxError('NO_GATEWAY', 'none answers.');
}
