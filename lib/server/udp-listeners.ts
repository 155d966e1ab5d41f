import { StunAgent } from '../stun/agent.js';
import type { UdpPort } from '../transport/network.js';
import type { Engine } from './engine.js';
import type { Context, Listener } from './listener.js';
import { type ListenerSpec, siblingIndex, siteOf } from './listener-plan.js';
import { PreparedReply } from './prepared-reply.js';

interface UdpListener {
  readonly agent: StunAgent;
  port?: UdpPort;
}

/** Opens a server's UDP listeners, which answer for each other on CHANGE-REQUEST. */
export class UdpListeners {
  readonly #context: Context;
  readonly #engine: Engine;
  readonly #reuseAddress: boolean;
  readonly #listeners = new WeakMap<ListenerSpec, UdpListener>();

  constructor(context: Context, engine: Engine, reuseAddress: boolean) {
    this.#context = context;
    this.#engine = engine;
    this.#reuseAddress = reuseAddress;
  }

  async listen(spec: ListenerSpec): Promise<Listener> {
    const { limiter, responder, stats, shared } = this.#context;
    const listener = this.#listenerOf(spec);
    const prepared = responder.isOpen
      ? new PreparedReply(responder, siteOf(spec), spec.local.family, stats)
      : undefined;
    const binding = {
      local: spec.local,
      reuseAddress: this.#reuseAddress,
      shared,
      // A limit must see every packet first.
      prepared: limiter.isOn ? undefined : prepared,
    };
    listener.port = await this.#engine.open(binding, (packet, from) => {
      if (!limiter.admitsPacket(from.address)) return;
      const reply = prepared?.answer(packet, from);
      if (reply) listener.port?.send(reply, from);
      else listener.agent.receive(packet, from);
    });
    return listener.port;
  }

  /** A listener exists before its port, so that an early answer is lost rather than sent wrongly. */
  #listenerOf(spec: ListenerSpec): UdpListener {
    const known = this.#listeners.get(spec);
    if (known) return known;
    const { responder, stats } = this.#context;
    const agent: StunAgent = new StunAgent(
      { local: spec.local, send: (packet, to) => listener.port?.send(packet, to) },
      {
        responder,
        stats,
        site: siteOf(spec),
        senderOf: ({ change }) => {
          const sibling = change && spec.siblings[siblingIndex(change)];
          return sibling ? this.#listenerOf(sibling).agent : agent;
        },
      },
    );
    const listener: UdpListener = { agent };
    this.#listeners.set(spec, listener);
    return listener;
  }
}
