import type { Clock } from './clock.js';
import { ExpiringMap } from './expiring-map.js';

/** No value needs more reports in a row than this. */
export const MAX_REPEATS = 9;

/**
 * Decides when to accept that an address has changed. A new one is accepted at once. One that we
 * have left must be reported several times in a row, and more often after each return, so that two
 * servers that disagree cannot send us back and forth.
 */
export class FlapDamper {
  readonly #timesLeft: ExpiringMap<number>;
  #accepted: string | undefined;
  #pending: { value: string; repeats: number } | undefined;

  constructor(clock: Pick<Clock, 'now'>) {
    this.#timesLeft = new ExpiringMap(clock, { capacity: 16, lifetime: 3_600_000 });
  }

  /** The last report was not accepted, and another would help. */
  get isPending(): boolean {
    return this.#pending !== undefined;
  }

  /** Takes a report, and says whether its value is the accepted one now. */
  accepts(value: string): boolean {
    const repeats = this.#pending?.value === value ? this.#pending.repeats + 1 : 1;
    this.#pending = undefined;
    if (value === this.#accepted) return true;
    if (repeats < Math.min(1 + 2 * (this.#timesLeft.get(value) ?? 0), MAX_REPEATS)) {
      this.#pending = { value, repeats };
      return false;
    }
    if (this.#accepted) {
      this.#timesLeft.set(this.#accepted, (this.#timesLeft.get(this.#accepted) ?? 0) + 1);
    }
    this.#accepted = value;
    return true;
  }
}
