import type { Clock } from '../../base/clock.js';

const FIRST_RETRY_DELAY_MS = 2000;

export interface Schedule {
  /** From the start of one look to the start of the next, so that a slow one delays nothing. */
  readonly interval: number;
  /** How far retries back off; to the interval if left out. */
  readonly maxRetryDelay?: number;
}

/** Says whether it succeeded. Never rejects, and ends when the signal aborts. */
export type Look = (signal: AbortSignal) => Promise<boolean>;

/** Looks at an interval, one look at a time. After a failure it retries soon, then backs off. */
export class Poll {
  readonly #clock: Clock;
  readonly #schedule: Schedule;
  readonly #look: Look;
  readonly #life = new AbortController();
  #failures = 0;
  #looking: Promise<void> | undefined;
  #isWanted = false;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock, schedule: Schedule, look: Look) {
    this.#clock = clock;
    this.#schedule = schedule;
    this.#look = look;
  }

  /** Looks now, or right after the look under way, and goes on from there. */
  async now(): Promise<void> {
    if (this.#life.signal.aborted) return;
    this.#cancelTimer?.();
    this.#isWanted = this.#looking !== undefined;
    this.#looking ??= this.#run();
    await this.#looking;
  }

  async stop(): Promise<void> {
    this.#life.abort();
    this.#cancelTimer?.();
    await this.#looking;
  }

  async #run(): Promise<void> {
    const started = this.#clock.now();
    this.#failures = (await this.#look(this.#life.signal)) ? 0 : this.#failures + 1;
    this.#looking = undefined;
    if (this.#life.signal.aborted) return;
    const delay = this.#isWanted ? 0 : this.#delay(this.#clock.now() - started);
    this.#cancelTimer = this.#clock.after(Math.max(delay, 0), () => void this.now());
  }

  #delay(elapsed: number): number {
    const { interval, maxRetryDelay = 0 } = this.#schedule;
    if (this.#failures === 0) return interval - elapsed;
    const backOff = FIRST_RETRY_DELAY_MS * 2 ** (this.#failures - 1);
    return Math.min(backOff, Math.max(interval, maxRetryDelay) - elapsed);
  }
}
