import { throwIfAborted, untilAborted } from '../base/abort.js';
import { type Clock, withDeadline } from '../base/clock.js';
import { codeOf, type StunmuxError } from '../base/errors.js';
import { SerialQueue } from '../base/serial-queue.js';

/**
 * Lets one request at a time reach the gateway, as RFC 6886 §3.1 asks and small routers need.
 * The timeout counts from a request's turn, so a long line is no failure. But once the gateway is
 * silent, all who sat through that silence fail together instead of each waiting in turn.
 */
export class RequestQueue {
  readonly #clock: Clock;
  readonly #timeout: number;
  readonly #onTimeout: () => StunmuxError;
  readonly #queue = new SerialQueue();
  readonly #stopped = new AbortController();
  #timedOutAt = -Infinity;

  constructor(clock: Clock, timeout: number, onTimeout: () => StunmuxError) {
    this.#clock = clock;
    this.#timeout = timeout;
    this.#onTimeout = onTimeout;
  }

  /** `signal` ends the wait, but a request that has begun runs on, so that its effect is known. */
  run<T>(request: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    const queuedAt = this.#clock.now();
    const result = this.#queue.run(async () => {
      throwIfAborted(signal);
      if (this.#timedOutAt - queuedAt >= this.#timeout / 2) throw this.#onTimeout();
      const deadline = {
        timeout: this.#timeout,
        onTimeout: this.#onTimeout,
        signal: this.#stopped.signal,
      };
      try {
        return await withDeadline(this.#clock, deadline, request);
      } catch (error) {
        if (codeOf(error) === 'TIMEOUT') this.#timedOutAt = this.#clock.now();
        throw error;
      }
    });
    return untilAborted(result, signal);
  }

  /** Fails the request under way, and all that wait. */
  stop(error: StunmuxError): void {
    this.#stopped.abort(error);
  }

  drained(): Promise<void> {
    return this.#queue.drained();
  }
}
