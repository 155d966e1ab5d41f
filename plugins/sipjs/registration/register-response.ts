import type { Core } from 'sip.js';
import { StunmuxError } from '../../../lib/base/errors.js';
import { printable } from '../../../lib/base/printable.js';
import { formatHostPort, parseNameAddress, type SipUri } from '../../../lib/sip/fields.js';
import { protocolOf } from '../../../lib/sip/rewrite.js';
import { percentDecode } from '../../../lib/sip/text.js';

const TOO_MANY_BINDINGS =
  "If they are right, the account may be at its limit of devices, such as Asterisk's max_contacts.";

/** A header or parameter that holds a number of seconds. */
export function secondsIn(text: string | undefined): number | undefined {
  const digits = /^"?(\d{1,10})/.exec(text ?? '')?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/**
 * For how many seconds the registrar keeps `contact`, if it says. Its response lists the bindings
 * of the account's other devices too, in any form.
 */
export function grantedSeconds(
  response: Core.IncomingResponseMessage,
  contact: string,
): number | undefined {
  const ours = parseNameAddress(contact).uri;
  const general = secondsIn(response.getHeader('expires')) || undefined;
  const sameUser = response.getHeaders('contact').flatMap((value) => {
    const { uri, parameters } = parseNameAddress(value);
    const seconds = secondsIn(parameters.get('expires')) ?? general;
    return uri && ours && userOf(uri) === userOf(ours) ? { uri, seconds } : [];
  });
  const exact = sameUser.filter(({ uri }) => ours && placeOf(uri) === placeOf(ours));
  // It may also list the binding that this one has replaced.
  if (exact.some(({ seconds }) => seconds === undefined)) return undefined;
  if (exact.length > 0) return Math.max(...exact.map(({ seconds = 0 }) => seconds));
  // An ALG or the registrar may have changed our address. The shortest candidate is then safe.
  const candidates = sameUser.flatMap(({ seconds }) => seconds || []);
  return candidates.length > 0 ? Math.min(...candidates) : general;
}

function userOf({ user = '' }: SipUri): string {
  return percentDecode(user);
}

function placeOf(uri: SipUri): string {
  return `${formatHostPort({ port: 5060, ...uri })} ${protocolOf(uri) ?? 'udp'}`;
}

export function refusalError(
  { statusCode = 0, reasonPhrase = '' }: Core.IncomingResponseMessage,
  { registrar, user, advice }: { registrar: string; user: string; advice: string | undefined },
): StunmuxError {
  const answer = `${statusCode} ${printable(reasonPhrase, 80)}`.trim();
  const code = [401, 403, 407].includes(statusCode) ? 'AUTH_FAILED' : 'REGISTRATION_REFUSED';
  const otherwise = advice && statusCode === 403 ? ` ${TOO_MANY_BINDINGS}` : '';
  return new StunmuxError(
    code,
    `the registrar ${registrar} refused ${printable(user)} (${answer}). ${advice ?? fixFor(statusCode)}${otherwise}`,
  );
}

function fixFor(status: number): string {
  if (status < 300) return 'It keeps the binding for 0 seconds.';
  if (status < 400) return 'Set registrar to the server that it redirects to.';
  if (status === 403)
    return 'It asked for no password. Check the user name, and that it allows this address and transport.';
  return status >= 500 ? 'Try again later.' : 'Check the user name and the domain.';
}
