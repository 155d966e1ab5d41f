import type { Clock } from '../../../lib/base/clock.js';

/** RFC 3261 §17: the first wait for an answer, the longest one, and a transaction's lifetime. */
export const T1 = 500;
export const T2 = 4000;
export const TRANSACTION_TIMEOUT_MS = 64 * T1;

/** How long a start or a re-INVITE waits to learn the public endpoint. */
export const LOOKUP_TIMEOUT_MS = 750;

/** Doubles with each failure. The spread keeps all phones from returning to a server at once. */
export function backOff(first: number, failures: number, max: number): number {
  return Math.min(first * 2 ** failures * (1 + Math.random() / 2), max);
}

/** The timers of all transactions, so that they end together. */
export class TransactionTimers {
  readonly #clock: Clock;
  readonly #retransmissions = new Set<() => void>();
  readonly #timeouts = new Set<() => void>();
  #onIdle: (() => void) | undefined;
  #isClosed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get retransmissions(): number {
    return this.#retransmissions.size;
  }

  /**
   * Calls `resend` after T1 and then at doubling intervals of at most `maxInterval`, for a
   * transaction's lifetime. Returns the way to stop.
   */
  retransmit(maxInterval: number, resend: () => void): () => void {
    if (this.#isClosed) return () => {};
    let cancel: () => void;
    const stop = (): void => {
      cancel();
      if (this.#retransmissions.delete(stop) && this.retransmissions === 0) this.#onIdle?.();
    };
    const schedule = (interval: number, elapsed: number): void => {
      cancel = this.#clock.after(interval, () => {
        const next = Math.min(interval * 2, maxInterval);
        if (elapsed + next < TRANSACTION_TIMEOUT_MS) schedule(next, elapsed + next);
        else stop();
        resend();
      });
    };
    this.#retransmissions.add(stop);
    schedule(T1, T1);
    return stop;
  }

  /** Returns the way to cancel. */
  after(delay: number, expire: () => void): () => void {
    if (this.#isClosed) return () => {};
    const stop = (): void => {
      this.#timeouts.delete(stop);
      cancel();
    };
    const cancel = this.#clock.after(delay, () => {
      stop();
      expire();
    });
    this.#timeouts.add(stop);
    return stop;
  }

  /** Resolves once nothing is being retransmitted. For one caller at a time. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve;
      if (this.retransmissions === 0) resolve();
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const stop of [...this.#retransmissions, ...this.#timeouts]) stop();
  }
}

/** How long to remember a call that is noted anew at each keep-alive and each transaction. */
export function callLifetime(keepAliveInterval: number): number {
  return 2 * (TRANSACTION_TIMEOUT_MS + keepAliveInterval);
}
