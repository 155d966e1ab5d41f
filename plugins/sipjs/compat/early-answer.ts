// When a call is answered, sip.js applies the first early answer, whatever came after it.
import { Core } from 'sip.js';
import { SDP_TYPE } from '../../../lib/sip/body.js';
import { setSdp } from './incoming.js';
import { clientInternals, dialogInternals } from './internals.js';

/** The answer that an UPDATE has replaced, and that the 200 may yet repeat (RFC 6337 §3.1). */
const outdated = new WeakMap<Core.Dialog, string | undefined>();

/** Takes a response to a first INVITE, before sip.js does. */
export function keepLatestAnswer(
  client: Core.UserAgentClient,
  dialog: Core.Dialog | undefined,
  response: Core.IncomingResponseMessage,
): void {
  if (!client.message.body) return;
  const isSdp = response.body !== '' && response.getHeader('content-type') === SDP_TYPE;
  if (dialog instanceof Core.SessionDialog && dialog.answer) {
    if (isSdp && response.body !== outdated.get(dialog))
      dialogInternals(dialog)._answer = sessionBody(response.body);
  } else if (!isSdp && (response.statusCode ?? 0) >= 200) {
    // Some gateways change their tag between the 183 and a 200 that has no SDP.
    const early = [...(clientInternals(client).earlyDialogs?.values() ?? [])];
    const answer = early.findLast((each) => each.answer)?.answer;
    if (answer) setSdp(response, answer.content);
  }
}

/** For the description that an UPDATE has agreed on while the call rings. */
export function replaceEarlyAnswer(dialog: Core.Dialog, sdp: string): void {
  const internals = dialogInternals(dialog);
  if (!outdated.has(dialog)) outdated.set(dialog, internals._answer?.content);
  internals._answer = sessionBody(sdp);
}

export function sessionBody(content: string): Core.Body {
  return { contentDisposition: 'session', contentType: SDP_TYPE, content };
}
