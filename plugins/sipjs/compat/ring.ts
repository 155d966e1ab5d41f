import { randomInt } from 'node:crypto';
import { Core, type Invitation, SIPExtension } from 'sip.js';
import type { Clock } from '../../../lib/base/clock.js';
import { optionTagsIn } from '../../../lib/sip/fields.js';
import { TRANSACTION_TIMEOUT_MS, TransactionTimers } from '../transport/timers.js';

/** Tells the caller that it rings, and agrees on no media yet. */
export function ring(invitation: Invitation, clock: Clock): void {
  if (!needsReliability(invitation)) invitation.progress().catch(() => {});
  // RFC 3262 §5: without an offer, a reliable 180 would have to make one. The 200 does instead.
  else if (invitation.body) ringReliably(invitation, clock);
}

function needsReliability({ request, userAgent }: Invitation): boolean {
  const lists = (name: string): boolean =>
    optionTagsIn(request.getHeaders(name)).includes('100rel');
  const isRequiredByUs = userAgent.configuration.sipExtension100rel === SIPExtension.Required;
  return lists('require') || (isRequiredByUs && lists('supported'));
}

/** RFC 3262. sip.js's own way always sends SDP, which opens the audio before anyone answers. */
function ringReliably(invitation: Invitation, clock: Clock): void {
  const { request, userAgent } = invitation;
  const server = userAgent.userAgentCore.userAgentServers.get(request.viaBranch);
  if (!(server instanceof Core.InviteUserAgentServer)) return;
  const extraHeaders = ['Require: 100rel', `RSeq: ${randomInt(1, 2 ** 31)}`];
  const send = (): Core.Session => server.progress({ statusCode: 180, extraHeaders }).session;
  const dialog = send();
  const stopResending = new TransactionTimers(clock).retransmit(TRANSACTION_TIMEOUT_MS, send);
  const onPrack = (prack: Core.IncomingPrackRequest): void => {
    stopResending();
    prack.accept();
  };
  dialog.delegate = { onPrack };
  invitation.stateChange.addListener(() => {
    stopResending();
    // The PRACK may cross our 200, and the delegate that sip.js has set by then would throw.
    dialog.delegate = { ...dialog.delegate, onPrack };
  });
}
