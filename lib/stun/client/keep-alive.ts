import { EventEmitter } from 'node:events';
import { onAbort } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';
import { requireDuration } from '../../base/duration.js';
import { codeOf, type StunmuxError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../../net/endpoint.js';
import { formatServer, parseServer, type ServerName } from '../server-name.js';
import type { BindingResult } from './binding-exchange.js';
import {
  DEFAULT_TIMEOUT,
  type RequestOptions,
  requireRequestOptions,
  retriesWithin,
} from './request.js';

export interface KeepAliveOptions extends RequestOptions {
  /** 15 s by default, which RFC 8445 chose to outlast nearly every NAT. */
  readonly interval?: number | undefined;
}

export interface KeepAliveEvents {
  /** The first mapping, and each one that differs from the last. */
  change: [mapped: Endpoint, previous: Endpoint | undefined];
  /** No server answers. Said once; the requests go on. */
  lost: [error: StunmuxError];
  /** A server answers again, after `lost`. */
  restored: [mapped: Endpoint];
}

export interface KeepAliveHost {
  readonly clock: Clock;
  readonly logger: Logger | undefined;
  ask(servers: readonly ServerName[], options: RequestOptions): Promise<BindingResult>;
  forget(keepAlive: KeepAlive): void;
}

/** Holds a socket's mapping open with Binding requests, and reports what becomes of it. */
export class KeepAlive extends EventEmitter<KeepAliveEvents> {
  readonly interval: number;
  readonly #host: KeepAliveHost;
  readonly #servers: readonly ServerName[];
  readonly #options: KeepAliveOptions;
  #status: 'INIT' | 'OK' | 'FAIL' = 'INIT';
  #mapped: Endpoint | undefined;
  #server: Endpoint | undefined;
  /** Ends whichever is under way: the request, or the wait for the next. */
  #cancel: (() => void) | undefined;
  readonly #stopListening: (() => void) | undefined;

  /** Made by `Attachment.keepAlive`. */
  constructor(host: KeepAliveHost, servers: readonly ServerName[], options: KeepAliveOptions) {
    super();
    requireRequestOptions(options);
    this.interval = requireDuration('interval', options.interval ?? 15_000);
    this.#host = host;
    this.#servers = servers;
    this.#options = options;
    if (options.signal?.aborted) return;
    this.#stopListening = options.signal && onAbort(options.signal, () => this.stop());
    void this.#poll();
  }

  get status(): 'INIT' | 'OK' | 'FAIL' {
    return this.#status;
  }

  /** The last mapping that was seen, also after it was lost. */
  get mapped(): Endpoint | undefined {
    return this.#mapped;
  }

  /** The endpoint that gave the last answer. */
  get server(): Endpoint | undefined {
    return this.#server;
  }

  /** How often a request that is not answered is sent again. */
  get retries(): number {
    return retriesWithin(this.#options);
  }

  get servers(): string[] {
    return this.#servers.map(formatServer);
  }

  stop(): void {
    this.#cancel?.();
    this.#stopListening?.();
    this.#host.forget(this);
  }

  async #poll(): Promise<void> {
    const { clock } = this.#host;
    const started = clock.now();
    const polling = new AbortController();
    this.#cancel = () => polling.abort();
    const [outcome] = await Promise.allSettled([this.#ask(polling.signal)]);
    if (polling.signal.aborted) return;

    this.#schedule(started + this.interval - clock.now());
    if (outcome.status === 'fulfilled') this.#answered(outcome.value);
    else this.#failed(outcome.reason);
  }

  // A method of its own, so that the timer's closure does not hold on to the finished request.
  #schedule(delay: number): void {
    this.#cancel = this.#host.clock.after(Math.max(delay, 0), () => void this.#poll());
  }

  /**
   * Stays with the endpoint that answered last. Another may see another mapping, behind a
   * symmetric NAT or through a second uplink, and taking turns would look like change for ever.
   */
  async #ask(signal: AbortSignal): Promise<BindingResult> {
    const options = { ...this.#options, signal };
    if (this.#server && this.#status === 'OK') {
      const timeout = (options.timeout ?? DEFAULT_TIMEOUT) / 2;
      try {
        return await this.#host.ask([parseServer(this.#server)], { ...options, timeout });
      } catch (error) {
        if (codeOf(error) === 'ABORTED') throw error;
      }
    }
    return this.#host.ask(this.#servers, options);
  }

  #answered({ mapped, server }: BindingResult): void {
    const previous = this.#mapped;
    const wasLost = this.#status === 'FAIL';
    this.#status = 'OK';
    this.#mapped = mapped;
    this.#server = server;
    if (!previous || !sameEndpoint(mapped, previous)) {
      this.#host.logger?.info({ mapped: formatEndpoint(mapped) }, 'new STUN mapping');
      this.emit('change', mapped, previous);
    }
    if (wasLost) this.emit('restored', mapped);
  }

  #failed(error: StunmuxError): void {
    if (this.#status === 'FAIL') return;
    this.#status = 'FAIL';
    this.#host.logger?.warn({ error: error.message }, 'STUN mapping lost');
    this.emit('lost', error);
  }
}
