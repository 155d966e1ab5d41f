// What a call needs to know of its session, or change in it, that sip.js does not offer.
import { Core, type Inviter, type Session, SessionState, type UserAgent } from 'sip.js';
import { sessionInternals } from './internals.js';

/** Whether our 2xx to the peer's latest INVITE has had no ACK. */
export function awaitsAck({ dialog }: Session): boolean {
  if (!(dialog instanceof Core.SessionDialog)) return false;
  return dialog.sessionState === Core.SessionState.AckWait || !!dialog.reinviteUserAgentServer;
}

/** Those of all calls and subscriptions, early ones too. */
export function dialogsOf({ userAgentCore }: UserAgent): Core.Dialog[] {
  return [...userAgentCore.dialogs.values()];
}

/** Whether a proxy has asked to stay on the dialog's path. */
export function hasRouteSet(dialog: Core.Session): boolean {
  return dialog instanceof Core.Dialog && dialog.routeSet.length > 0;
}

/** sip.js's own early media keeps the first SDP, and ends a call that another fork answers. */
export function leaveEarlyMediaToUs(inviter: Inviter): void {
  sessionInternals(inviter).earlyMedia = false;
}

/** The session that this one replaces. sip.js can end only an established one, and throws else. */
export function takeReplacee(session: Session): Session | undefined {
  const { replacee } = session;
  if (replacee?.state !== SessionState.Established) sessionInternals(session)._replacee = undefined;
  return replacee;
}

/** Sends an UPDATE without a body, a method that sip.js lacks. Resolves with the final status. */
export function sendUpdate({ dialog, userAgent }: Session): Promise<number> {
  return new Promise((resolve) => {
    const extraHeaders = [`Contact: ${userAgent.contact}`];
    const request = (dialog as Core.SessionDialog).createOutgoingRequestMessage('UPDATE', {
      extraHeaders,
    });
    const done = ({ message }: Core.IncomingResponse): void => resolve(message.statusCode ?? 0);
    userAgent.userAgentCore.request(request, { onAccept: done, onRedirect: done, onReject: done });
  });
}
