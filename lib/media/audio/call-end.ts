import { captureRejectionSymbol, EventEmitter } from 'node:events';
import { codeOf } from '../../base/errors.js';

// A peer may hang up at any moment, and then `play` and `sendDtmf` reject. That ends the host's
// script for the call, and must not end its process.

/** Only a fault is left to become an unhandled rejection if nobody awaits `work`. */
export function quietAtCallEnd(work: Promise<void>): Promise<void> {
  const result = work.catch((error: unknown) => {
    if (isCallEnd(error)) result.catch(() => {});
    throw error;
  });
  return result;
}

/** Its async listeners may be cut short by the end of a call. */
export class CallEmitter<
  Events extends Record<keyof Events, unknown[]>,
> extends EventEmitter<Events> {
  constructor() {
    super({ captureRejections: true });
  }

  override [captureRejectionSymbol](...[error]: unknown[]): void {
    if (!isCallEnd(error)) void Promise.reject(error);
  }
}

function isCallEnd(error: unknown): boolean {
  return codeOf(error) === 'CLOSED' || codeOf(error) === 'ABORTED';
}
