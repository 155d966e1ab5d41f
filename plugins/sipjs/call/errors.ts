import { invalidArgument, StunmuxError } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/printable.js';
import { shown } from '../../../lib/base/wording.js';

/** A call, a hold or a transfer has failed. Its `code` is `CALL_FAILED`. */
export class CallError extends StunmuxError {
  /** The SIP status that says why, if there is one. 408 also stands for no answer at all. */
  readonly status: number | undefined;

  constructor(message: string, { status, cause }: { status?: number; cause?: unknown } = {}) {
    super('CALL_FAILED', message, { cause });
    this.status = status;
  }
}

export interface StatusLine {
  readonly statusCode: number | undefined;
  readonly reasonPhrase: string | undefined;
}

export function statusOf({ statusCode, reasonPhrase = '' }: StatusLine): string {
  return `${statusCode} ${printable(reasonPhrase, 80)}`.trim();
}

export function requireRefusalStatus(status: number): number {
  if (Number.isInteger(status) && status >= 400 && status <= 699) return status;
  throw invalidArgument(`status must be a number from 400 to 699, not ${shown(status)}.`);
}
