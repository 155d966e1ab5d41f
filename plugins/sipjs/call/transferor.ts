import { type Core, type Session, SessionState } from 'sip.js';
import { onAbort, throwIfAborted } from '../../../lib/base/abort.js';
import type { Clock } from '../../../lib/base/clock.js';
import { type Envelope, parseValue } from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import type { Reply } from '../compat/hooks.js';
import { NO_TAG } from '../compat/incoming.js';
import { authAdvice } from '../compat/retry.js';
import { hasRouteSet } from '../compat/sessions.js';
import { TRANSACTION_TIMEOUT_MS } from '../transport/timers.js';
import { CallError, statusOf } from './errors.js';
import type { Target } from './target.js';

/** How long the target may ring, which is as long as a proxy lets it (RFC 3261 §16.6). */
const RINGING_TIMEOUT_MS = 180_000;
/** A peer may hang up first and report then. */
const AFTER_BYE_TIMEOUT_MS = 4000;

const UNKNOWN = 'so the outcome of the transfer is unknown.';

/** One REFER of ours (RFC 3515), until a NOTIFY tells how the new call went. */
export class Transferor {
  /** Resolves once the target has answered. */
  readonly outcome: Promise<void>;
  readonly #clock: Clock;
  readonly #refer: Core.OutgoingRequestMessage;
  #settle!: (error?: Error) => void;
  #cancelTimer: (() => void) | undefined;
  #hasEnded = false;

  constructor(session: Session, referTo: string, clock: Clock, signal: AbortSignal | undefined) {
    throwIfAborted(signal);
    const { dialog, userAgent } = session;
    if (!dialog || session.state !== SessionState.Established) {
      throw new CallError('the call is not established.');
    }
    this.#clock = clock;
    const extraHeaders = [
      `Refer-To: <${referTo}>`,
      `Referred-By: <${dialog.localURI}>`,
      `Contact: ${userAgent.contact}`,
    ];
    const onReject = ({ message }: Core.IncomingResponse): void => {
      const advice = authAdvice(this.#refer, message) ?? '';
      const text = `the peer refused the transfer: ${statusOf(message)}. ${advice}`.trim();
      this.#settle(new CallError(text, { status: message.statusCode, cause: message }));
    };
    const onAccept = (): void => {
      if (!this.#cancelTimer) this.#wait(TRANSACTION_TIMEOUT_MS, 'the peer sent no report');
    };
    this.#refer = dialog.refer(
      { onAccept, onReject, onRedirect: onReject },
      { extraHeaders },
    ).message;
    let stopListening = (): void => {};
    this.outcome = new Promise<void>((resolve, reject) => {
      this.#settle = (error) => {
        this.#hasEnded = true;
        this.#cancelTimer?.();
        stopListening();
        if (error) reject(error);
        else resolve();
      };
    });
    stopListening = onAbort(signal, this.#settle);
  }

  /** None for a NOTIFY about something else. */
  receiveNotify(notify: Envelope): Reply | undefined {
    const event = parseValue(header(notify, 'Event'));
    const id = event.parameters.get('id') ?? String(this.#refer.cseq);
    if (event.value.toLowerCase() !== 'refer' || id !== String(this.#refer.cseq)) return undefined;
    const [, digits, reasonPhrase] = /^\s*SIP\/2\.0\s+(\d{3})[ \t]*(.*)/i.exec(notify.body) ?? [];
    const statusCode = Number(digits);
    if (statusCode >= 300) {
      const text = `the transfer failed: ${statusOf({ statusCode, reasonPhrase })}.`;
      this.#settle(new CallError(text, { status: statusCode }));
    } else if (statusCode >= 200) this.#settle();
    else if (/^terminated/i.test(header(notify, 'Subscription-State') ?? '')) {
      this.#settle(new CallError(`the peer stopped reporting, ${UNKNOWN}`));
    } else this.#wait(RINGING_TIMEOUT_MS, 'the peer sent no final report');
    return { status: 200 };
  }

  noteCallEnded(): void {
    this.#wait(AFTER_BYE_TIMEOUT_MS, 'the call ended first');
    this.#hasEnded = true;
  }

  abandon(): void {
    this.#settle(new CallError(`the phone was closed, ${UNKNOWN}`));
  }

  #wait(timeout: number, why: string): void {
    if (this.#hasEnded) return;
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.after(timeout, () =>
      this.#settle(new CallError(`${why}, ${UNKNOWN}`)),
    );
  }
}

/** The Refer-To of a blind transfer. */
export function referToTarget({ uri, headers }: Target): string {
  const fields = headers.map((line) => {
    const colon = line.indexOf(': ');
    return `${line.slice(0, colon)}=${encodeURIComponent(line.slice(colon + 2))}`;
  });
  return fields.length > 0 ? `${uri}?${fields.join('&')}` : String(uri);
}

/** The Refer-To of an attended transfer (RFC 3891). */
export function referToSession({ dialog, state }: Session): string {
  if (!dialog || state !== SessionState.Established) {
    throw new CallError('the call to transfer to is not established.');
  }
  const { callId, localTag, remoteTag } = dialog;
  // Behind a proxy, the Contact may be one that only the proxy can reach (RFC 5589 §7.3).
  const uri = hasRouteSet(dialog) ? dialog.remoteURI : dialog.remoteTarget;
  const replaces = `${callId};to-tag=${remoteTag === NO_TAG ? 0 : remoteTag};from-tag=${localTag}`;
  return referToTarget({ uri, headers: [`Replaces: ${replaces}`] });
}
