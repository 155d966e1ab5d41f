// sip.js keeps one challenge of a response, knows only MD5, takes a second challenge for a loop,
// and sends a request again for no other reason. This takes the place of its `authenticationGuard`.
import { type Core, SessionState, type UserAgent } from 'sip.js';
import { AUTHORIZATION_HEADERS, Authenticator } from '../../../lib/sip/authenticator.js';
import type { Envelope } from '../../../lib/sip/fields.js';
import type { SessionHooks } from './hooks.js';
import { sourceOf } from './incoming.js';
import { clientInternals } from './internals.js';
import { VerbatimUri } from './uri.js';

/** A request's message may be used again by another client, which then starts afresh. */
const byClient = new WeakMap<Core.UserAgentClient, Authenticator>();
const byRequest = new WeakMap<Core.OutgoingRequestMessage, Authenticator>();

/** What a final 401, 403 or 407 says of our credentials, as a sentence. None if nothing. */
export function authAdvice(
  request: Core.OutgoingRequestMessage,
  { statusCode }: Pick<Core.IncomingResponseMessage, 'statusCode'>,
): string | undefined {
  const authenticator = byRequest.get(request);
  if (statusCode === 401 || statusCode === 407) return authenticator?.failure;
  // To a call, a 403 as often means a barred number or no credit.
  const isRefused =
    statusCode === 403 && request.method === 'REGISTER' && authenticator?.hasAnswered;
  return isRefused ? 'Check the user name and the password.' : undefined;
}

/** Has `client` send its request again, wherever a refusal says how to do better. */
export function retryOnRefusal(
  client: Core.UserAgentClient,
  userAgent: UserAgent,
  hooks: SessionHooks | undefined,
): void {
  clientInternals(client).authenticationGuard = (message) => {
    const response = sourceOf(message);
    // RFC 3261 §22.1: a CANCEL cannot be sent again.
    const isRefused = response && (response.status ?? 0) >= 300 && response.method !== 'CANCEL';
    if (!isRefused || isCancelled(client.message, userAgent)) return true;
    if (!amend(client, response, userAgent, hooks)) return true;
    resend(client, userAgent);
    return false;
  };
}

/** sip.js would not cancel the new transaction, and the callee would ring for a caller who left. */
function isCancelled(request: Core.OutgoingRequestMessage, userAgent: UserAgent): boolean {
  if (request.method !== 'INVITE' || request.toTag) return false;
  const session = userAgent._sessions[`${request.callId}${request.fromTag}`];
  return session?.state !== SessionState.Establishing;
}

/** Whether the request is worth sending again. */
function amend(
  client: Core.UserAgentClient,
  response: Envelope,
  userAgent: UserAgent,
  hooks: SessionHooks | undefined,
): boolean {
  if (response.status === 401 || response.status === 407) {
    const authenticator = byClient.get(client) ?? authenticatorFor(userAgent);
    byClient.set(client, authenticator);
    byRequest.set(client.message, authenticator);
    if (authenticator.accept(response)) return true;
  }
  const amendment = hooks?.onRefusal(response);
  if (amendment?.uri) {
    Object.assign(client.message, { ruri: new VerbatimUri(amendment.uri) });
    // The answers were for the old target's servers.
    byClient.delete(client);
    byRequest.delete(client.message);
  }
  return amendment !== undefined;
}

function authenticatorFor({ configuration }: UserAgent): Authenticator {
  return new Authenticator({
    username: configuration.authorizationUsername || (configuration.uri.user ?? ''),
    password: configuration.authorizationPassword,
    ha1: configuration.authorizationHa1,
  });
}

function resend(client: Core.UserAgentClient, { userAgentCore }: UserAgent): void {
  const request = client.message;
  const { method, callId, fromTag, toTag } = request;
  const dialog = userAgentCore.dialogs.get(`${callId}${fromTag}${toTag}`);
  // sip.js tells the dialog only of a re-INVITE's new number, so the next request would repeat it.
  if (dialog?.localSequenceNumber) dialog.incrementLocalSequenceNumber();
  request.cseq = dialog?.localSequenceNumber ?? request.cseq + 1;
  request.setHeader('cseq', `${request.cseq} ${method}`);

  const signed = { method, uri: request.ruri.toRaw(), body: request.body?.body ?? '' };
  const answers = byClient.get(client)?.sign(signed) ?? [];
  for (const name of Object.values(AUTHORIZATION_HEADERS)) {
    const values = answers.filter((answer) => answer.name === name).map(({ value }) => value);
    request.setHeader(name, values);
  }

  const internals = clientInternals(client);
  for (const early of internals.earlyDialogs?.values() ?? []) early.dispose();
  internals.earlyDialogs?.clear();
  internals.init();
}
