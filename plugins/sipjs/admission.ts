// Whether a call may ring. Left to itself, sip.js would ring for any offer, and blame a bad one on
// us with 480.
import { Invitation, Inviter, type Session, SessionState } from 'sip.js';
import { codeOf, messageOf } from '../../lib/base/errors.js';
import type { Logger } from '../../lib/base/logger.js';
import { SDP_TYPE, sdpOf } from '../../lib/sip/body.js';
import type { Envelope } from '../../lib/sip/fields.js';
import type { PhoneCall } from './call/call.js';
import type { Call } from './call/types.js';
import type { Reply } from './compat/hooks.js';
import { isFromProvider, sourceOf } from './compat/incoming.js';

/** Strangers must not lock the provider out: of their calls, only some answered ones count. */
export function isBusyFor(
  { request }: Invitation,
  calls: ReadonlySet<Call>,
  maxCalls: number,
): boolean {
  if (calls.size < maxCalls) return false;
  if (!isFromProvider(request)) return true;
  const strangers = [...calls].filter(
    ({ session }) => session instanceof Invitation && !isFromProvider(session.request),
  );
  const answered = strangers.filter(({ session }) => session.state !== SessionState.Initial);
  const counted = Math.min(answered.length, Math.ceil(maxCalls / 2));
  return calls.size - strangers.length + counted >= maxCalls;
}

/** RFC 3891 §3: a call that is not yet answered can be replaced only at the caller. */
export function isReplaceable(session: Session): boolean {
  if (session.state === SessionState.Establishing) return session instanceof Inviter;
  return session.state === SessionState.Established;
}

/** The refusal, if the call's body, timer or media cannot be had. */
export async function screen(
  call: PhoneCall,
  logger: Logger | undefined,
): Promise<Reply | undefined> {
  const invite = sourceOf(call.session.request) as Envelope;
  const offer = sdpOf(invite);
  if (!offer && call.session.body) return { status: 415, headers: [`Accept: ${SDP_TYPE}`] };
  try {
    const refusal = await call.negotiator.receive(invite);
    if (!refusal) await call.media.screen(offer);
    return refusal;
  } catch (error) {
    if (codeOf(error) === 'INVALID_SDP') return { status: 488 };
    if (!call.endReason) logger?.warn({ reason: messageOf(error) }, 'refused a call with 503');
    return { status: 503 };
  }
}
