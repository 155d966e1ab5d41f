import { onAbort, throwIfAborted, withScope } from './abort.js';
import { StunmuxError } from './errors.js';

/** Time as an input, so that tests can run a week in a moment. */
export interface Clock {
  /** Milliseconds since an arbitrary start; never goes back. */
  now(): number;
  /** Calls back once after `delay` milliseconds. Returns the way to cancel. */
  after(delay: number, callback: () => void): () => void;
}

/** Node fires a longer timer at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  after(delay, callback) {
    const timer = setTimeout(callback, Math.min(delay, MAX_DELAY_MS));
    return () => clearTimeout(timer);
  },
};

export function sleep(clock: Clock, delay: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(delay, () => {
      stopListening();
      resolve();
    });
    const stopListening = onAbort(signal, (error) => {
      cancel();
      reject(error);
    });
  });
}

/** Resolves once all promises that wait for neither a timer nor I/O have settled. */
export function afterPromises(): Promise<void> {
  return Promise.resolve().then(() => new Promise((resolve) => process.nextTick(resolve)));
}

/** Waits for `work`, but at most `timeout` milliseconds. Never rejects. */
export function waitAtMost(clock: Clock, timeout: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      cancel();
      resolve();
    };
    const cancel = clock.after(timeout, done);
    work.then(done, done);
  });
}

/** For a timeout that the caller either ignores or words itself, knowing how far it had got. */
export const TIME_UP = new StunmuxError('TIMEOUT', 'no answer in time.');

export interface Deadline {
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
  /** The error that the work's signal carries when time is up; `TIME_UP` if left out. */
  readonly onTimeout?: () => StunmuxError;
}

/** As `withScope`, and the signal also aborts at the deadline. */
export async function withDeadline<T>(
  clock: Clock,
  { timeout, signal, onTimeout }: Deadline,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  throwIfAborted(signal);
  let cancel = (): void => {};
  return withScope([signal], (scope) => {
    cancel = clock.after(timeout, () => scope.abort(onTimeout?.() ?? TIME_UP));
    return work(scope.signal);
  }).finally(() => cancel());
}
