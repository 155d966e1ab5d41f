import { onAbort } from '../../base/abort.js';
import type { Clock } from '../../base/clock.js';

/** The audio in each packet that we send. */
export const FRAME_MS = 20;
/** Node's timers may fire this early. */
const TIMER_SLACK_MS = 1;

const tickers = new WeakMap<Clock, Map<number, Ticker>>();

/** One timer for all calls. It ticks at whole multiples of its period, and so does not drift. */
export class Ticker {
  readonly #clock: Clock;
  readonly #period: number;
  readonly #listeners = new Set<() => void>();
  #cancel: (() => void) | undefined;

  static of(clock: Clock, period: number): Ticker {
    const byPeriod = tickers.get(clock) ?? new Map<number, Ticker>();
    const ticker = byPeriod.get(period) ?? new Ticker(clock, period);
    tickers.set(clock, byPeriod.set(period, ticker));
    return ticker;
  }

  private constructor(clock: Clock, period: number) {
    this.#clock = clock;
    this.#period = period;
  }

  /** The number of the last tick that was due. A late timer makes it skip. */
  get count(): number {
    return Math.floor((this.#clock.now() + TIMER_SLACK_MS) / this.#period);
  }

  /** Adding a listener again changes nothing. */
  add(listener: () => void): void {
    this.#listeners.add(listener);
    if (!this.#cancel) this.#schedule();
  }

  remove(listener: () => void): void {
    this.#listeners.delete(listener);
    if (this.#listeners.size > 0) return;
    this.#cancel?.();
    this.#cancel = undefined;
  }

  /** Resolves at the next tick. */
  next(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const tick = (): void => {
        this.remove(tick);
        stopListening();
        resolve();
      };
      this.add(tick);
      const stopListening = onAbort(signal, (error) => {
        this.remove(tick);
        reject(error);
      });
    });
  }

  #schedule(): void {
    const delay = Math.ceil((this.count + 1) * this.#period - this.#clock.now());
    this.#cancel = this.#clock.after(delay, () => {
      // First, so that a host's listener that throws stops no other call for good.
      this.#schedule();
      for (const listener of this.#listeners) listener();
    });
  }
}
