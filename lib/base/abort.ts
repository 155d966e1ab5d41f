import { setMaxListeners } from 'node:events';
import { StunmuxError } from './errors.js';

/** A signal that we abort ourselves carries its own error; any other reason becomes `ABORTED`. */
function abortError(signal: AbortSignal): StunmuxError {
  return signal.reason instanceof StunmuxError
    ? signal.reason
    : new StunmuxError('ABORTED', 'aborted by the caller.', { cause: signal.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** Calls `listener` when `signal` aborts, at once if it has. Returns the way to stop listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: (error: StunmuxError) => void,
): () => void {
  if (!signal) return () => {};
  const notify = (): void => listener(abortError(signal));
  // One signal may rightly end thousands of requests, and Node 20 warns of a leak at eleven.
  setMaxListeners(0, signal);
  if (signal.aborted) notify();
  else signal.addEventListener('abort', notify, { once: true });
  return () => signal.removeEventListener('abort', notify);
}

/** Stops waiting for work that cannot itself be cancelled. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

const NO_LONGER_NEEDED = new StunmuxError('ABORTED', 'the result is no longer needed.');

/** Runs `work` in a scope that aborts with any of `signals`, and once the work has ended. */
export async function withScope<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (scope: AbortController) => Promise<T>,
): Promise<T> {
  const scope = new AbortController();
  const listening = signals.map((signal) => onAbort(signal, (error) => scope.abort(error)));
  try {
    return await work(scope);
  } finally {
    for (const stopListening of listening) stopListening();
    scope.abort(NO_LONGER_NEEDED);
  }
}
