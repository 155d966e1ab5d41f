import type { Core, Session } from 'sip.js';
import { type Envelope, tagOf } from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import { authAdvice } from '../compat/retry.js';
import { awaitsAck } from '../compat/sessions.js';
import { CallError, type StatusLine, statusOf } from './errors.js';
import type { EndReason } from './types.js';

/** sip.js makes up a 408 where no answer came. */
const HINTS: Readonly<Record<number, string>> = {
  408: 'The address may be wrong, or SIP blocked on the way.',
  488: 'The peer may want encryption, or another codec.',
  503: 'The server is overloaded or out of service.',
};

/** What sip.js answers by itself, to a CANCEL and when nobody answers. */
const OWN_REFUSALS: Readonly<Record<number, EndReason>> = { 480: 'unanswered', 487: 'cancelled' };

/** How a call went. sip.js tells only that it is over, so this follows its messages. */
export class Outcome {
  status: number | undefined;
  reason: EndReason | undefined;
  /** Why it was never established. */
  error: CallError | undefined;
  readonly #session: Session;
  readonly #whyUnsent: (callId: string) => Error | undefined;

  constructor(session: Session, whyUnsent: (callId: string) => Error | undefined) {
    this.#session = session;
    this.#whyUnsent = whyUnsent;
  }

  /** The first reason stays, as all that follows is its effect. */
  end(reason: EndReason): void {
    this.reason ??= reason;
  }

  fail(message: string, cause?: unknown): void {
    const status = (this.status ?? 0) >= 300 ? this.status : undefined;
    this.error ??= new CallError(message, { status, cause });
  }

  /** Takes a response to our first INVITE, before sip.js does. */
  noteAnswer({ status = 0, callId }: Envelope): void {
    // The transport makes up a refusal for a request that had nowhere to go.
    if (status < 200 || (status >= 300 && this.#whyUnsent(callId))) return;
    this.status = status;
    if (status >= 300 && status !== 408) this.end('rejected');
  }

  /** Takes the final refusal of our first INVITE, which sip.js may have made up. */
  refused(request: Core.OutgoingRequestMessage, response: StatusLine, hint?: string): void {
    const unsent = this.#whyUnsent(request.callId);
    if (unsent) {
      this.fail(`the call could not be placed: ${unsent.message}`, unsent);
      return;
    }
    const status = response.statusCode ?? 0;
    this.status = status;
    const advice = hint ?? authAdvice(request, response) ?? HINTS[status] ?? '';
    this.fail(`the call was not answered: ${statusOf(response)}. ${advice}`.trim(), response);
  }

  noteSent(message: Envelope): void {
    const { method, status = 0 } = message;
    if (method === 'INVITE' && status >= 200 && this.status === undefined) {
      this.status = status;
      if (status >= 300) this.end(OWN_REFUSALS[status] ?? 'rejected');
    } else if (method === 'BYE' && !status && this.#isOwnDialog(message)) {
      // sip.js gives a Reason when it hangs up over the media.
      const isFailure = header(message, 'Reason')?.startsWith('SIP;cause=4');
      this.end(isFailure || awaitsAck(this.#session) ? 'failed' : 'local-hangup');
    }
  }

  /** A second fork that answers gets a BYE too. */
  #isOwnDialog(request: Envelope): boolean {
    return tagOf(request, 'To') === this.#session.dialog?.remoteTag;
  }
}
