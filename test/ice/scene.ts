import { type Candidate, IceAgent, readIce, writeIce } from '../../lib/ice/index.js';
import { endpointOf } from '../../lib/net/endpoint.js';
import { socketOf } from '../../lib/stun/attachment.js';
import { allocateRelay } from '../../lib/turn/index.js';
import type { NatBehaviour } from '../support/simulated-nat.js';
import { SimulatedRelay } from '../support/simulated-relay.js';
import { World, type WorldOptions } from '../support/world.js';

export interface SideOptions {
  controlling: boolean;
  components?: number;
  relay?: boolean;
}

/** An internet with a STUN server and a relay, and sites that can be added to it. */
export class Scene {
  readonly world = new World({ nat: { publicAddress: '198.51.100.250' } });
  readonly clock = this.world.clock;
  readonly relay = new SimulatedRelay(this.world, '203.0.113.14');
  #sites = 0;

  constructor() {
    this.world.addServer('203.0.113.10');
  }

  site(nat: NatBehaviour = {}, link: WorldOptions = {}) {
    const n = ++this.#sites;
    const host = { IPv4: `10.0.${n}.2` };
    return this.world.addSite({ nat: { ...nat, publicAddress: `198.51.100.${n}` }, host, ...link });
  }

  async side(site: World, { controlling, components = 1, relay = true }: SideOptions) {
    const sockets = Array.from({ length: components }, () => site.attach());
    const gatherOn = async (stun: (typeof sockets)[number]): Promise<Candidate[]> => {
      const { path } = socketOf(stun);
      const address = await site.platform.network.sourceAddress(stun.local);
      const [{ mapped }, allocated] = await Promise.all([
        stun.request('203.0.113.10', { rto: 50 }),
        relay && allocateRelay(stun, this.relay.iceServer),
      ]);
      return [
        { kind: 'host', endpoint: endpointOf({ address, port: stun.local.port }), path },
        { kind: 'stun', endpoint: mapped, path },
        ...(allocated ? [{ kind: 'relay', endpoint: allocated.endpoint, path: allocated }] : []),
      ];
    };
    const gather = () => this.clock.run(Promise.all(sockets.map(gatherOn)));
    const candidates = await gather();
    const agent = new IceAgent({ clock: this.clock, controlling, components: candidates });
    return { site, agent, candidates, gather, sockets };
  }

  async pair(natA: NatBehaviour = {}, natB: NatBehaviour = {}, options = {}, link = {}) {
    const a = await this.side(this.site(natA, link), { controlling: true, ...options });
    const b = await this.side(this.site(natB, link), { controlling: false, ...options });
    return [a, b];
  }

  /** Whether a packet sent on the selected pair arrives, from a source that the other accepts. */
  async hears(to: Side, from: Side, component: 1 | 2 = 1) {
    let isHeard = false;
    const stops = to.candidates[component - 1].map(({ path }) =>
      path.listen((packet, source) => {
        isHeard ||= packet[0] === 0x80 && to.agent.isVerified(component, source);
      }),
    );
    const pair = from.agent.selected(component);
    pair?.local.path.send(Buffer.alloc(12, 0x80), pair.remote);
    await this.clock.advance(60);
    for (const stop of stops) stop();
    return isHeard;
  }

  async hearEachOther(a: Side, b: Side, component: 1 | 2 = 1) {
    return (await this.hears(a, b, component)) && this.hears(b, a, component);
  }

  /** The answerer starts first, as it has the offer before the offerer has the answer. */
  async negotiate(offerer: Side, answerer: Side, delay = 20) {
    const answer = sdpOf(answerer);
    answerer.agent.setRemote(sdpOf(offerer));
    await this.clock.advance(delay);
    offerer.agent.setRemote(answer);
  }
}

export type Side = Awaited<ReturnType<Scene['side']>>;

export const sdpOf = ({ agent }: Side) => readIce(writeIce(agent.description));
