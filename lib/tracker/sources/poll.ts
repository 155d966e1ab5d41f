import type { Clock } from '../../base/clock.js';

const FIRST_RETRY_DELAY_MS = 2000;

export interface Schedule {
  /** From the start of one poll to the start of the next, so that a slow one delays nothing. */
  readonly interval: number;
  /** How far retries back off; to the interval if left out. */
  readonly maxRetryDelay?: number;
}

/** Says whether it succeeded. Never rejects, and ends when the signal aborts. */
export type PollTask = (signal: AbortSignal) => Promise<boolean>;

/** Runs a task at an interval, never two at once. After a failure it retries soon, then backs off. */
export class Poll {
  readonly #clock: Clock;
  readonly #schedule: Schedule;
  readonly #task: PollTask;
  readonly #life = new AbortController();
  #failures = 0;
  #running: Promise<void> | undefined;
  #isRepeatDue = false;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock, schedule: Schedule, task: PollTask) {
    this.#clock = clock;
    this.#schedule = schedule;
    this.#task = task;
  }

  /** Polls now, or right after the poll under way, and restarts the interval. */
  async now(): Promise<void> {
    if (this.#life.signal.aborted) return;
    this.#cancelTimer?.();
    this.#isRepeatDue = this.#running !== undefined;
    this.#running ??= this.#run();
    await this.#running;
  }

  async stop(): Promise<void> {
    this.#life.abort();
    this.#cancelTimer?.();
    await this.#running;
  }

  async #run(): Promise<void> {
    const started = this.#clock.now();
    this.#failures = (await this.#task(this.#life.signal)) ? 0 : this.#failures + 1;
    this.#running = undefined;
    if (this.#life.signal.aborted) return;
    const delay = this.#isRepeatDue ? 0 : this.#delay(this.#clock.now() - started);
    this.#cancelTimer = this.#clock.after(Math.max(delay, 0), () => void this.now());
  }

  #delay(elapsed: number): number {
    const { interval, maxRetryDelay = 0 } = this.#schedule;
    if (this.#failures === 0) return interval - elapsed;
    const backOff = FIRST_RETRY_DELAY_MS * 2 ** (this.#failures - 1);
    return Math.min(backOff, Math.max(interval, maxRetryDelay) - elapsed);
  }
}
