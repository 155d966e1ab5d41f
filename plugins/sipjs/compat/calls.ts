import { Core, Invitation, type Session, SIPExtension, type UserAgent } from 'sip.js';
import { type Envelope, tagOf } from '../../../lib/sip/fields.js';
import type { Calls } from '../transport/transactions/server-transactions.js';
import { NO_TAG } from './incoming.js';

const ignore = (): void => {};

/** Finds the calls that a peer's requests, and our responses to them, belong to. */
export function callsOf(userAgent: () => UserAgent): Calls {
  const invitationOf = (message: Envelope): Session | undefined =>
    userAgent()._sessions[`${message.callId}${tagOf(message, 'From') || NO_TAG}`];
  const dialogOf = (message: Envelope): Core.SessionDialog | undefined => {
    const id = `${message.callId}${tagOf(message, 'To')}${tagOf(message, 'From') || NO_TAG}`;
    const dialog = userAgent().userAgentCore.dialogs.get(id);
    return dialog instanceof Core.SessionDialog ? dialog : undefined;
  };
  return {
    has: (request) => invitationOf(request) !== undefined,
    awaitsAck: (request) => dialogOf(request)?.sessionState === Core.SessionState.AckWait,
    isRinging: (request) => dialogOf(request)?.sessionState === Core.SessionState.Early,
    stopRinging(request) {
      const session = invitationOf(request);
      if (session instanceof Invitation) session.reject({ statusCode: 487 }).catch(ignore);
    },
    endIfUnacknowledged(response) {
      const dialog = dialogOf(response);
      if (dialog?.reinviteUserAgentServer?.message.cseq !== response.sequence) return;
      const session = Object.values(userAgent()._sessions).find((each) => each.dialog === dialog);
      session?.bye().catch(ignore);
    },
    supports(optionTag) {
      const { sipExtensionExtraSupported, sipExtensionReplaces } = userAgent().configuration;
      if (optionTag === 'replaces' && sipExtensionReplaces !== SIPExtension.Unsupported)
        return true;
      return ['100rel', 'outbound', ...sipExtensionExtraSupported].includes(optionTag);
    },
  };
}
