import { createHash } from 'node:crypto';
import { Inviter, UserAgent } from 'sip.js';
import { expect, test } from 'vitest';
import { sdpOf } from '../packets.js';
import { type SipText, startPeer } from '../scripted-peer.js';
import { PEER, startAnsweringRig, startRig, wait } from './rig.js';

const audioAt = (port: number) => sdpOf(PEER, `m=audio ${port} RTP/AVP 0`);

test.each([
  ['a second 183', [4000, 4002], 0, 'bob', 4002],
  ['the 200', [4000, 4002], 4004, 'bob', 4004],
  ['the 183, if the 200 has none and another tag', [4000], 0, 'other', 4000],
  ['the 200, after an early stream that was refused', [0], 4004, 'bob', 4004],
])('the audio follows the SDP in %s', async (_, earlyPorts, finalPort, tag, expected) => {
  const { phone, peer } = await startRig();
  const call = phone.dial(peer.uri, { earlyMedia: true });
  const invite = await peer.next(/^INVITE/);
  for (const port of earlyPorts) {
    await peer.respond(invite, '183 Early', audioAt(port));
    await wait(100);
    expect(call.media.peer?.port ?? 0).toBe(port);
  }
  await peer.respond(invite, '200 OK', finalPort ? audioAt(finalPort) : '', { tag });
  await call.established;
  expect(call.media.peer?.port).toBe(expected);
});

test('an UPDATE moves early media, though the 200 repeats the first answer', async () => {
  const { peer, dial } = await startRig();
  const { call, invite } = await dial();
  await peer.respond(invite, '183 Early', audioAt(4000));
  expect((await peer.request('UPDATE', audioAt(4002))).body).toContain('m=audio');
  await peer.respond(invite, '200 OK', audioAt(4000));
  await call.established;
  expect(call.media.peer?.port).toBe(4002);
});

test('every message that may gives the call a new target, and no other does', async () => {
  const { peer, dial } = await startRig();
  const at = (user: string) => ({ contact: `<${peer.uri.replace('bob', user)}>` });
  const { call, invite } = await dial();
  const target = async () => {
    void call.session.info();
    const info = await peer.next(/^INFO/);
    await peer.respond(info, '200 OK', '', at('info-response'));
    return /:(.*)@/.exec(info.uri)?.[1];
  };
  await peer.respond(invite, '180 Ringing', '', at('ringing'));
  await peer.respond(invite, '200 OK', peer.sdp(), at('a;b#'));
  expect((await peer.next(/^ACK/)).uri).toContain('sip:a;b#@');
  expect([await target(), await target()]).toEqual(['a;b#', 'a;b#']);

  for (const method of ['UPDATE', 'INVITE', 'NOTIFY']) {
    const body = method === 'INVITE' ? peer.sdp() : '';
    await peer.request(method, body, { ...at(method), headers: ['Event: talk'] });
    expect(await target()).toBe(method);
  }
  await peer.request('INFO', '', at('info'));
  await peer.request('INVITE', peer.sdp(), { contact: '' });
  expect(await target()).toBe('NOTIFY');

  const held = call.hold();
  await peer.respond(await peer.next(/^INVITE/), '200 OK', peer.sdp(), at('held'));
  await held;
  expect(await target()).toBe('held');
});

test.each([
  ['Contact', { contact: '' }],
  ['To tag', { edit: (text: string) => text.replace(';tag=bob', '') }],
])('a 200 without a %s establishes the call', async (_, extras) => {
  const { peer, connect } = await startRig();
  const { call } = await connect(extras);
  await call.hangUp();
  const bye = await peer.next(/^BYE/);
  expect(bye.uri).toBe(peer.uri);
  expect(bye.header('To')).toBe('edit' in extras ? `<${peer.uri}>` : `<${peer.uri}>;tag=bob`);
});

test('redirections are tried by priority, until one answers', async () => {
  const { peer, dial } = await startRig();
  const { call, invite } = await dial();
  const [desk, mobile] = [peer.uri.replace('bob', 'desk'), peer.uri.replace('bob', 'mobile')];
  await peer.respond(invite, '180 Ringing');
  const contact = `<mailto:b@example.org>, <${mobile}>;q=0.1, <${desk}?Route=x>;q=0.9`;
  await peer.respond(invite, '302 Moved', '', { contact });
  const second = await peer.next(/^INVITE/);
  await peer.respond(second, '486 Busy Here');
  const third = await peer.next(/^INVITE/);
  await peer.respond(third, '200 OK', peer.sdp());
  await call.established;
  expect([second.uri, third.uri, third.header('CSeq')]).toEqual([desk, mobile, '3 INVITE']);
  expect(call).toMatchObject({ to: peer.uri, requestUri: mobile, status: 200 });
  expect((await peer.next(/^ACK/, 'CSeq: 3')).uri).toBe(peer.uri);
});

test.each([
  [(uri: string) => uri, 1, 'in a circle'],
  [(uri: string) => uri.replace('@', 'x@'), 6, 'more than 5 times'],
])('endless redirection fails the call (%#)', async (next, invites, reason) => {
  const { phone, peer } = await startRig();
  const call = phone.dial(peer.uri);
  for (let count = 0; count < invites; count++) {
    const invite = await peer.next(/^INVITE/);
    await peer.respond(invite, '302 Moved', '', { contact: `<${next(invite.uri)}>` });
  }
  const message = expect.stringContaining(reason);
  await expect(call.established).rejects.toMatchObject({ status: 302, message });
});

test("a host's own Inviter gets the redirection itself", async () => {
  const { phone, peer } = await startRig();
  const inviter = new Inviter(phone.userAgent, UserAgent.makeURI(peer.uri) as never);
  const redirected = new Promise((onRedirect) =>
    inviter.invite({ requestDelegate: { onRedirect } }),
  );
  await peer.respond(await peer.next(/^INVITE/), '302 Moved', '', { contact: '<sip:c@x.org>' });
  expect(await redirected).toMatchObject({ message: { statusCode: 302 } });
});

const challenge = (fields: string, name = 'WWW') => `${name}-Authenticate: Digest ${fields}`;

/** The realm of each answer that is right for the password `secret`. */
function provenRealms(request: SipText) {
  const answers = [...request.all('Authorization'), ...request.all('Proxy-Authorization')];
  return answers.flatMap((answer) => {
    const fields = [...answer.matchAll(/(\w+)="?([^",]*)/g)].map(([, ...pair]) => pair);
    const { realm, nonce, nc, cnonce, qop, uri, algorithm, response } = Object.fromEntries(fields);
    const name = { MD5: 'md5', 'SHA-256': 'sha256', 'SHA-512-256': 'sha512-256' }[algorithm];
    const hash = (text: string) => createHash(name).update(text).digest('hex');
    const middle = qop ? `${nonce}:${nc}:${cnonce}:${qop}` : nonce;
    const method = request.text.split(' ')[0];
    const right = hash(`${hash(`alice:${realm}:secret`)}:${middle}:${hash(`${method}:${uri}`)}`);
    return response === right && uri === request.uri ? `${realm} ${algorithm}` : [];
  });
}

test('a proxy and a server both get their answer, also after a stale nonce', async () => {
  const { peer, dial } = await startRig({ password: 'secret' });
  let { call, invite } = await dial();
  for (const [status, ...headers] of [
    ['407 Who', challenge('realm="edge", nonce="1", qop="auth"', 'Proxy')],
    [
      '401 Who',
      'WWW-Authenticate: Bearer realm="core"',
      challenge('realm="core", nonce="2", algorithm=AKAv1-MD5'),
      challenge('realm="core", nonce="2", algorithm=SHA-512-256, qop="auth-int,auth"'),
      challenge('realm="core", nonce="2", algorithm=MD5'),
    ],
    ['401 Who', challenge('realm="core", nonce="3", algorithm=SHA-512-256, stale=TRUE')],
  ]) {
    await peer.respond(invite, status, '', { headers });
    invite = await peer.next(/^INVITE/);
  }
  expect(provenRealms(invite)).toEqual(['core SHA-512-256', 'edge MD5']);
  expect(invite.header('Proxy-Authorization')).toContain('nc=00000003');
  await peer.respond(invite, '200 OK', peer.sdp());
  await call.established;
});

test('after a challenge inside a call, the next request has a new number', async () => {
  const { peer, connect } = await startRig({ password: 'secret' });
  const { call } = await connect();
  void call.session.info();
  const headers = [challenge('realm="r", nonce="1", algorithm=SHA-256')];
  await peer.respond(await peer.next(/^INFO/), '401 Who', '', { headers });
  const info = await peer.next(/^INFO/);
  await peer.respond(info, '200 OK');
  await call.hangUp();
  expect(provenRealms(info)).toEqual(['r SHA-256']);
  expect([info, await peer.next(/^BYE/)].map((each) => each.header('CSeq'))).toEqual([
    '3 INFO',
    '4 BYE',
  ]);
});

test.each([
  ['realm="r", nonce="1"', 2, 'Check the user name and the password.'],
  ['realm="r", nonce="1", algorithm=SHA-1', 1, 'The server wants the digest algorithm SHA-1'],
  ['realm="r", nonce="1", stale=true', 7, 'keeps sending new challenges'],
])(
  'the challenge %s, sent %d times, fails the call with its cause',
  async (fields, times, cause) => {
    const { phone, peer } = await startRig({ password: 'secret' });
    const call = phone.dial(peer.uri);
    for (let count = 0; count < times; count++) {
      await peer.respond(await peer.next(/^INVITE/), '401 Who', '', {
        headers: [challenge(fields)],
      });
    }
    const message = expect.stringContaining(cause);
    await expect(call.established).rejects.toMatchObject({ status: 401, message });
  },
);

test('a 403 after an accepted password does not blame it', async () => {
  const { peer, dial } = await startRig({ password: 'secret' });
  const { call, invite } = await dial();
  await peer.respond(invite, '401 Who', '', { headers: [challenge('realm="r", nonce="1"')] });
  await peer.respond(await peer.next(/^INVITE/), '403 No Credit');
  await expect(call.established).rejects.toThrow(/403 No Credit\.$/);
});

test('a call that was hung up is not placed again for a challenge', async () => {
  const { peer, dial } = await startAnsweringRig({ password: 'secret' });
  const { call, invite } = await dial();
  const hungUp = call.hangUp();
  await peer.respond(invite, '401 Who', '', { headers: [challenge('realm="r", nonce="1"')] });
  await hungUp;
  await wait(1000);
  expect(peer.sip.waiting.filter(({ packet }) => packet.includes('Authorization'))).toEqual([]);
});

test.each([
  ['the provider', PEER, 2],
  ['a stranger', '203.0.113.99', 1],
])('a challenge in a call from %s at %s leaves %d BYEs', async (_, address, count) => {
  const { phone, openInbox, warnings } = await startAnsweringRig({ password: 'secret' });
  const caller = await startPeer(phone.signalling.advertised.port, () => openInbox(address));
  await caller.call(caller.sdp());
  await wait(100);
  void phone.calls[0].hangUp();
  const headers = [challenge('realm="r", nonce="chosen"')];
  const first = await caller.next(/^BYE/);
  await caller.respond(first, '401 Who', '', { headers });
  const second = await Promise.race([caller.next(/^BYE/), wait(5000)]);
  expect([first, second].filter(Boolean)).toHaveLength(count);
  expect(warnings().filter((text) => text.includes('challenge'))).toHaveLength(2 - count);
});
