import { StunAgent } from '../stun/agent.js';
import type { UdpPort } from '../transport/network.js';
import type { Engine } from './engine.js';
import type { Context, Listener } from './listener.js';
import { cornerOf, type Station, siteOf } from './stations.js';

interface Post {
  readonly agent: StunAgent;
  port?: UdpPort;
}

/** Opens a server's UDP listeners, which answer for each other on CHANGE-REQUEST. */
export class Datagrams {
  readonly #context: Context;
  readonly #engine: Engine;
  readonly #reuseAddress: boolean;
  readonly #posts = new WeakMap<Station, Post>();

  constructor(context: Context, engine: Engine, reuseAddress: boolean) {
    this.#context = context;
    this.#engine = engine;
    this.#reuseAddress = reuseAddress;
  }

  async listen(station: Station): Promise<Listener> {
    const { gate, shared } = this.#context;
    const post = this.#postOf(station);
    const { agent } = post;
    const binding = { local: station.local, reuseAddress: this.#reuseAddress, shared };
    post.port = await this.#engine.open(binding, (packet, from) => {
      if (gate.admitsPacket(from.address)) agent.receive(packet, from);
    });
    return post.port;
  }

  /** A post exists before its port, so that an early answer is lost rather than sent wrongly. */
  #postOf(station: Station): Post {
    const known = this.#posts.get(station);
    if (known) return known;
    const { responder, stats } = this.#context;
    const agent: StunAgent = new StunAgent(
      { local: station.local, send: (packet, to) => post.port?.send(packet, to) },
      {
        responder,
        stats,
        site: siteOf(station),
        senderOf: ({ change }) => {
          const corner = change && station.corners[cornerOf(change)];
          return corner ? this.#postOf(corner).agent : agent;
        },
      },
    );
    const post: Post = { agent };
    this.#posts.set(station, post);
    return post;
  }
}
