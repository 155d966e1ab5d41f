import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { Authenticator } from '../../lib/sip/authenticator.js';
import { authorize, parseChallenges } from '../../lib/sip/digest.js';

const REQUEST = { method: 'INVITE', uri: 'sip:b@x', body: 'v=0' };
const ALICE = { username: 'alice', password: 'secret' };
const md5 = (text: string) => createHash('md5').update(text).digest('hex');
const fieldOf = (name: string, answer: string) =>
  new RegExp(`\\b${name}="?([^",]*)`).exec(answer)?.[1];

const refusal = (...challenges: string[]) => ({
  startLine: 'SIP/2.0 401 Unauthorized',
  headers: challenges.map((value) => ({ name: 'WWW-Authenticate', value })),
  body: '',
});

test.each([
  ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
  ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
])('the %s example of RFC 7616 §3.9.1 comes out', (algorithm, response) => {
  const nonce = '7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v';
  const [challenge] = parseChallenges([
    `Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${algorithm}, nonce="${nonce}"`,
  ]);
  const answer = authorize(
    challenge,
    { username: 'Mufasa', password: 'Circle of Life' },
    { method: 'GET', uri: '/dir/index.html', body: '' },
    { cnonce: 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ' },
  );
  expect(fieldOf('response', answer)).toBe(response);
});

test('a session algorithm and auth-int hash the nonces and the body, also from a stored hash', () => {
  const [challenge] = parseChallenges(['digest realm=r,nonce=n,algorithm=md5-sess,qop=auth-int']);
  const ha1 = md5('alice:r:secret');
  const signed = md5(`INVITE:sip:b@x:${md5('v=0')}`);
  const expected = md5(`${md5(`${ha1}:n:c`)}:n:00000001:c:auth-int:${signed}`);
  for (const credentials of [ALICE, { username: 'alice', ha1 }]) {
    const answer = authorize(challenge, credentials, REQUEST, { cnonce: 'c' });
    expect(fieldOf('response', answer)).toBe(expected);
  }
});

test('one header may hold several challenges, and quoted text stays text', () => {
  const challenges = parseChallenges([
    'Negotiate, Basic realm="a", Digest realm = "b, \\"Digest c\\"" , nonce="n", opaque=""',
  ]);
  expect(challenges.map(({ scheme }) => scheme)).toEqual(['Negotiate', 'Basic', 'Digest']);
  const answer = authorize(challenges[2], { ...ALICE, username: 'a"b' }, REQUEST);
  expect(answer).toContain('username="a\\"b", realm="b, \\"Digest c\\""');
  expect(answer).toContain('opaque=""');
});

test('each realm gets its first algorithm, then its next, and only then is the password blamed', () => {
  const authenticator = new Authenticator(ALICE);
  const response = refusal(
    'Digest realm=a, nonce=1, algorithm=SHA-256',
    'Digest realm=a, nonce=1',
    'Digest realm=b, nonce=2',
  );
  const round = () =>
    authenticator.accept(response) &&
    authenticator.sign(REQUEST).map(({ value }) => fieldOf('algorithm', value));
  expect([round(), round(), round()]).toEqual([['SHA-256', 'MD5'], ['MD5', 'MD5'], false]);
  expect(authenticator.failure).toBe('Check the user name and the password.');
});

test.each([
  [ALICE, [], 'sent no challenge'],
  [ALICE, ['Basic realm=r'], 'wants Basic authentication'],
  [ALICE, ['Digest realm=r'], 'sent no nonce'],
  [ALICE, ['Digest nonce=n, qop=auth-conf'], 'a qop other than'],
  [{ username: 'alice' }, ['Digest nonce=n'], 'It needs a password.'],
  [{ username: 'alice', ha1: 'x' }, ['Digest nonce=n, algorithm=SHA-256'], 'not its MD5 hash'],
])('%j cannot answer %j, and says why', (credentials, challenges, reason) => {
  const authenticator = new Authenticator(credentials);
  expect(authenticator.accept(refusal(...challenges))).toBe(false);
  expect(authenticator.failure).toContain(reason);
});
