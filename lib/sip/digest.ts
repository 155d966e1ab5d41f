import { createHash, randomBytes } from 'node:crypto';
import { printable } from '../base/printable.js';
import { optionTagsIn, parseParameters } from './fields.js';
import { splitValue } from './message.js';
import { encodeText, quote, unquote } from './text.js';

export interface Credentials {
  readonly username: string;
  readonly password?: string | undefined;
  /** MD5 of `username:realm:password`, for a host that does not keep the password. */
  readonly ha1?: string | undefined;
}

/** One entry of a WWW-Authenticate or Proxy-Authenticate header. */
export interface Challenge {
  readonly scheme: string;
  /** Lower-case names, and values without their quotes. */
  readonly parameters: ReadonlyMap<string, string>;
}

export interface SignedRequest {
  readonly method: string;
  readonly uri: string;
  readonly body: string;
}

/** RFC 8760's algorithms and node:crypto's names for them. */
const HASHES = new Map([
  ['SHA-512-256', 'sha512-256'],
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

/** A header may hold several challenges, with nothing but a scheme's name to start the next. */
export function parseChallenges(values: readonly string[]): Challenge[] {
  const challenges: { scheme: string; parts: string[] }[] = [];
  for (const part of values.flatMap((value) => splitValue(value, ','))) {
    const [, scheme, first = ''] = /^([\w-]+)(?:$|\s+([^=\s].*))/s.exec(part) ?? [];
    if (scheme) challenges.push({ scheme, parts: [first] });
    else challenges.at(-1)?.parts.push(part);
  }
  return challenges.map(({ scheme, parts }) => ({
    scheme,
    parameters: new Map([...parseParameters(parts)].map(([name, text]) => [name, unquote(text)])),
  }));
}

/** Why these credentials cannot answer a challenge, as in "the server wants …"; none if they can. */
export function obstacleTo(challenge: Challenge, credentials: Credentials): string | undefined {
  const { scheme, parameters } = challenge;
  if (scheme.toLowerCase() !== 'digest') {
    return `${printable(scheme, 40)} authentication, and only Digest is supported`;
  }
  const { name } = algorithmOf(challenge);
  if (!HASHES.has(name)) {
    return `the digest algorithm ${printable(name, 40)}, and only ${[...HASHES.keys()].join(', ')} are supported`;
  }
  if (!parameters.has('nonce')) return 'a digest, but sent no nonce';
  if (parameters.get('qop') && !qopOf(challenge)) return 'a qop other than auth or auth-int';
  if (credentials.password || (credentials.ha1 && name === 'MD5')) return undefined;
  return credentials.ha1 ? `${name}, which needs the password and not its MD5 hash` : 'a password';
}

export function algorithmOf({ parameters }: Challenge): { name: string; isSession: boolean } {
  const written = (parameters.get('algorithm') || 'MD5').toUpperCase();
  return { name: written.replace(/-SESS$/, ''), isSession: written.endsWith('-SESS') };
}

function qopOf({ parameters }: Challenge): string | undefined {
  const offered = optionTagsIn([parameters.get('qop') ?? '']);
  return ['auth', 'auth-int'].find((qop) => offered.includes(qop));
}

/** The value of an Authorization header (RFC 7616 §3.4), for the `count`th use of the nonce. */
export function authorize(
  challenge: Challenge,
  { username, password, ha1 }: Credentials,
  { method, uri, body }: SignedRequest,
  { count = 1, cnonce = randomBytes(12).toString('hex') } = {},
): string {
  const { name, isSession } = algorithmOf(challenge);
  const hash = (...fields: string[]): string =>
    createHash(HASHES.get(name) ?? name)
      .update(encodeText(fields.join(':')))
      .digest('hex');
  const { realm = '', nonce = '', opaque, algorithm } = Object.fromEntries(challenge.parameters);
  const [qop, nc] = [qopOf(challenge), count.toString(16).padStart(8, '0')];

  const secret = ha1 && name === 'MD5' ? ha1 : hash(username, realm, password ?? '');
  const key = isSession ? hash(secret, nonce, cnonce) : secret;
  const request = qop === 'auth-int' ? hash(method, uri, hash(body)) : hash(method, uri);
  const response = qop ? hash(key, nonce, nc, cnonce, qop, request) : hash(key, nonce, request);

  const quoted = { username, realm, nonce, uri, response, opaque };
  const fields = Object.entries(quoted).flatMap(([field, text]) =>
    text === undefined ? [] : `${field}=${quote(text)}`,
  );
  fields.push(`algorithm=${algorithm || name}`);
  if (qop || isSession) fields.push(`cnonce="${cnonce}"`);
  if (qop) fields.push(`qop=${qop}`, `nc=${nc}`);
  return `Digest ${fields.join(', ')}`;
}
