import { untilAborted } from '../../../lib/base/abort.js';
import { type Clock, waitAtMost } from '../../../lib/base/clock.js';
import {
  type Attachment,
  type Endpoint,
  type KeepAlive,
  sameEndpoint,
} from '../../../lib/index.js';
import { LOOKUP_TIMEOUT_MS } from './timers.js';

export interface StunMonitorOptions {
  /** None turns it off. */
  readonly servers: readonly string[];
  readonly interval: number;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  readonly onChange: (mapped: Endpoint, previous: Endpoint | undefined) => void;
}

/** Follows the SIP socket's mapping by STUN: at each interval, and at once when that matters. */
export class StunMonitor {
  readonly #stun: Attachment;
  readonly #options: StunMonitorOptions;
  #keepAlive: KeepAlive | undefined;
  #mapped: Endpoint | undefined;

  constructor(stun: Attachment, options: StunMonitorOptions) {
    this.#stun = stun;
    this.#options = options;
  }

  /** Resolves with the server that answered, or soon without one. A late answer still counts. */
  async start(): Promise<Endpoint | undefined> {
    const { servers, interval, clock, signal } = this.#options;
    if (servers.length === 0) return undefined;
    const keepAlive = this.#stun.keepAlive(servers, { interval, signal });
    this.#keepAlive = keepAlive.on('change', (mapped) => this.#note(mapped));
    const outcome = new Promise<unknown>((resolve) => {
      keepAlive.once('change', resolve).once('lost', resolve);
    });
    await waitAtMost(clock, LOOKUP_TIMEOUT_MS, untilAborted(outcome, signal));
    return keepAlive.server;
  }

  /** Asks the keep-alive's own server, since another may see another mapping. Never rejects. */
  async check(): Promise<void> {
    const server = this.#keepAlive?.server;
    if (!server) return;
    const result = await this.#stun.request(server, { timeout: LOOKUP_TIMEOUT_MS }).catch(() => {});
    if (result) this.#note(result.mapped);
  }

  /** A move that only `check` has seen may be undone without the keep-alive noticing either. */
  tick(): void {
    const kept = this.#keepAlive?.mapped;
    if (kept && this.#mapped && !sameEndpoint(kept, this.#mapped)) this.check();
  }

  #note(mapped: Endpoint): void {
    const previous = this.#mapped;
    if (previous && sameEndpoint(mapped, previous)) return;
    this.#mapped = mapped;
    this.#options.onChange(mapped, previous);
  }
}
