import type { Clock } from './clock.js';

export interface ExpiringMapLimits {
  readonly capacity: number;
  readonly lifetime: number;
}

/** A map that forgets, by age and when it is full, so that no peer can make it grow. No timers. */
export class ExpiringMap<Value> {
  /** Oldest first. */
  readonly #entries = new Map<string, { value: Value; expiry: number }>();
  readonly #clock: Pick<Clock, 'now'>;
  readonly #limits: ExpiringMapLimits;
  /** No entry expires before this. Finding the oldest one means passing all that were deleted. */
  #nextExpiry = Number.NEGATIVE_INFINITY;

  constructor(clock: Pick<Clock, 'now'>, limits: ExpiringMapLimits) {
    this.#clock = clock;
    this.#limits = limits;
  }

  get isFull(): boolean {
    this.#expire();
    return this.#entries.size >= this.#limits.capacity;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** Oldest first. */
  values(): Value[] {
    this.#expire();
    return Array.from(this.#entries.values(), ({ value }) => value);
  }

  get(key: string): Value | undefined {
    if (this.#entries.has(key)) this.#expire();
    return this.#entries.get(key)?.value;
  }

  /** Starts the entry's lifetime anew. A full map drops its oldest entry. */
  set(key: string, value: Value): void {
    this.#entries.delete(key);
    if (this.isFull) this.#entries.delete(this.#entries.keys().next().value ?? '');
    this.#entries.set(key, { value, expiry: this.#clock.now() + this.#limits.lifetime });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  #expire(): void {
    const now = this.#clock.now();
    if (now < this.#nextExpiry) return;
    for (const [key, { expiry }] of this.#entries) {
      this.#nextExpiry = expiry;
      if (expiry > now) return;
      this.#entries.delete(key);
    }
  }
}
