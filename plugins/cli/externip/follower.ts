import { formatDuration } from '../../../lib/index.js';
import { describeError } from '../advice.js';
import { tell } from '../log.js';

/** Something to do with each new address. It must be safe to do again. */
export type Action = (address: string, signal: AbortSignal) => Promise<void>;

/** What a command does with the outcome of its look-ups. */
export interface Reactions {
  readonly actions: readonly Action[];
  /** After a look-up that failed. Never rejects. */
  onFailure(): Promise<void>;
  /** Once in each interval of `--watch`, whatever the look-up finds. Never rejects. */
  onInterval(signal: AbortSignal): Promise<void>;
}

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;

/**
 * Takes the latest address through the actions, in order and one at a time. An action that fails
 * is tried again until it succeeds, or until a newer address starts them all afresh.
 */
export class Follower {
  readonly #actions: readonly Action[];
  readonly #signal: AbortSignal;
  #job: { address: string; done: number; failures: number } | undefined;
  #working: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(actions: readonly Action[], signal: AbortSignal) {
    this.#actions = actions;
    this.#signal = signal;
  }

  follow(address: string): void {
    this.#job = { address, done: 0, failures: 0 };
    this.#next();
  }

  /** To be called once the signal has aborted. Waits for the action under way. */
  async finish(): Promise<void> {
    clearTimeout(this.#retry);
    await this.#working;
  }

  #next(): void {
    clearTimeout(this.#retry);
    const job = this.#job;
    const action = job && this.#actions[job.done];
    if (!action || this.#working || this.#signal.aborted) return;
    this.#working = action(job.address, this.#signal).then(
      () => {
        this.#working = undefined;
        job.done++;
        job.failures = 0;
        this.#next();
      },
      (error: Error) => {
        this.#working = undefined;
        if (this.#signal.aborted) return;
        const backOff = Math.min(FIRST_RETRY_MS * 2 ** job.failures++, MAX_RETRY_MS);
        const delay = job === this.#job ? backOff : 0;
        const when = delay ? `in ${formatDuration(delay)}` : 'now';
        tell(`${describeError(error)} Trying again ${when}.`);
        this.#retry = setTimeout(() => this.#next(), delay);
      },
    );
  }
}
