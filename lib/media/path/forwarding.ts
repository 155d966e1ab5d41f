import { EventEmitter } from 'node:events';
import { messageOf } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { Gateway, PortMapping } from '../../gateway/types.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { NatMonitor } from '../nat-monitor.js';

interface ForwardingEvents {
  change: [];
  /** The gateway has told of a new external address. `change` follows. */
  move: [];
}

/** One socket's port mapping on one gateway. A refusal is logged, and is not an error. */
export class Forwarding extends EventEmitter<ForwardingEvents> {
  readonly gateway: Gateway;
  readonly #port: number;
  readonly #nat: NatMonitor;
  #mapping: PortMapping | undefined;
  /** Steps run one at a time, as a gateway holds only one mapping for a port. */
  readonly #steps = new SerialQueue();
  /** Takes a request that still waits for its turn off the gateway's queue. */
  readonly #life = new AbortController();
  #requestsLeft = 0;

  constructor(gateway: Gateway, port: number, nat: NatMonitor) {
    super();
    this.#port = port;
    this.gateway = gateway;
    this.#nat = nat;
    this.renew();
  }

  /** Also while it is lost: the gateway is asked again and again, and nothing better is on offer. */
  get external(): Endpoint | undefined {
    return this.#mapping?.external;
  }

  get isAsking(): boolean {
    return this.#requestsLeft > 0;
  }

  /** Starts afresh, rather than wait for the gateway to tell of its new address. */
  renew(): void {
    this.#requestsLeft += 1;
    void this.#release();
    void this.#steps.run(async () => {
      await this.#map();
      this.#requestsLeft -= 1;
      this.emit('change');
    });
  }

  close(): Promise<void> {
    this.#life.abort();
    return this.#release();
  }

  #release(): Promise<void> {
    return this.#steps.run(() => {
      const mapping = this.#mapping;
      this.#mapping = undefined;
      return mapping?.close();
    });
  }

  async #map(): Promise<void> {
    const { gateway } = this;
    const { bindAddress: localAddress, logger } = this.#nat.settings;
    const { signal } = this.#life;
    if (signal.aborted) return;
    try {
      this.#mapping = await gateway.map({
        port: this.#port,
        protocol: 'udp',
        localAddress,
        signal,
      });
      this.#mapping.on('change', (external, previous) => {
        if (external.address !== previous.address) this.emit('move');
        this.emit('change');
      });
    } catch (error) {
      if (signal.aborted || gateway !== this.#nat.gateway) return;
      this.#nat.searchGateway();
      logger?.warn({ reason: messageOf(error) }, 'the gateway did not map a media port');
    }
  }
}
