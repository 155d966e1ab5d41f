import type { Clock } from '../base/clock.js';

/** However many announcements arrive, real or forged, the gateway is not asked more often. */
const MIN_CHECK_GAP_MS = 2000;

/** `sample` looks for signs of trouble; `all` follows one. */
export type Scope = 'sample' | 'all';

/** Runs a check at an interval, and sooner on request, but never two at once. */
export class Watch {
  readonly #clock: Clock;
  readonly #interval: number;
  readonly #check: (scope: Scope) => Promise<unknown>;
  #state: 'waiting' | 'checking' | 'stopped' = 'waiting';
  #requested: Scope | undefined;
  #notBefore = 0;
  #endedAt = -Infinity;
  #cancelTimer = (): void => {};

  constructor(clock: Clock, interval: number, check: (scope: Scope) => Promise<unknown>) {
    this.#clock = clock;
    this.#interval = interval;
    this.#check = check;
    this.#schedule();
  }

  /** Only the first request's delay counts, so that a stream of them cannot put the check off. */
  checkSoon(scope: Scope, delay = 0): void {
    const isNew = this.#requested === undefined;
    if (isNew) this.#notBefore = this.#clock.now() + delay;
    if (this.#requested !== 'all') this.#requested = scope;
    if (isNew && this.#state === 'waiting') this.#schedule();
  }

  stop(): void {
    this.#state = 'stopped';
    this.#cancelTimer();
  }

  #schedule(): void {
    const now = this.#clock.now();
    const gap = Math.min(this.#endedAt + MIN_CHECK_GAP_MS - now, this.#interval);
    const delay = this.#requested ? Math.max(gap, this.#notBefore - now, 0) : this.#interval;
    this.#cancelTimer();
    this.#cancelTimer = this.#clock.after(delay, () => void this.#run());
  }

  async #run(): Promise<void> {
    const scope = this.#requested ?? 'sample';
    this.#requested = undefined;
    this.#state = 'checking';
    try {
      await this.#check(scope);
    } finally {
      this.#endedAt = this.#clock.now();
      if (this.#state === 'checking') {
        this.#state = 'waiting';
        this.#schedule();
      }
    }
  }
}
