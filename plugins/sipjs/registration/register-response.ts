import type { Core } from 'sip.js';
import { printable, StunmuxError } from '../../../lib/index.js';
import { formatHostPort, parseNameAddress } from '../../../lib/sip/fields.js';

/** A header or parameter that holds a number of seconds above 0. */
export function secondsIn(text: string | undefined): number | undefined {
  return Number(/^\d{1,10}/.exec(text ?? '')?.[0]) || undefined;
}

/** For how many seconds the registrar keeps `contact`, if it says. */
export function grantedSeconds(
  response: Core.IncomingResponseMessage,
  contact: string,
): number | undefined {
  const ours = parseNameAddress(contact).uri;
  const sameUser = response
    .getHeaders('contact')
    .map(parseNameAddress)
    .filter(({ uri }) => uri?.user === ours?.user);
  const exact = sameUser.filter(
    ({ uri }) => uri && ours && formatHostPort(uri) === formatHostPort(ours),
  );
  // An ALG or the registrar may have changed our address. The shortest candidate is then safe.
  const candidates = (exact.length > 0 ? exact : sameUser).flatMap(
    ({ parameters }) => secondsIn(parameters.get('expires')) ?? [],
  );
  return candidates.length > 0 ? Math.min(...candidates) : secondsIn(response.getHeader('expires'));
}

export function refusalError(
  { statusCode = 0, reasonPhrase = '' }: Core.IncomingResponseMessage,
  { registrar, user, hasPassword }: { registrar: string; user: string; hasPassword: boolean },
): StunmuxError {
  const answer = `${statusCode} ${printable(reasonPhrase, 80)}`.trim();
  const refused = `the registrar ${registrar} refused ${printable(user)} (${answer}).`;
  if ([401, 403, 407].includes(statusCode)) {
    const fix = hasPassword ? 'Check the user name and the password.' : 'It needs a password.';
    return new StunmuxError('AUTH_FAILED', `${refused} ${fix}`);
  }
  const fix = statusCode >= 500 ? 'Try again later.' : 'Check the user name and the domain.';
  return new StunmuxError('REGISTRATION_REFUSED', `${refused} ${fix}`);
}
