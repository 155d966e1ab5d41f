import { once } from 'node:events';
import { Core, Grammar } from 'sip.js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { rtpPacket, sdpOf } from '../packets.js';
import type { Extras } from '../scripted-peer.js';
import { PEER, startAnsweringRig, startRig, wait } from './rig.js';

test.each([
  'tel:+15550100;phone-context=example.org',
  'urn:service:sos',
  'mailto:bob@example.org',
  'sip:101@3fc9a07be512',
  'sip:101@123456789012:5060',
  'sip:101@pbx_1.Example.org.',
  'sip:*31#200@example.org',
  'sip:555;npdi;rn=556@example.org;user=phone',
  'sip:100%25%zz%@example.org',
  'sip:example.org',
  'sip:Zoë@example.org;__proto__;x=',
])('%s calls, and is written back as it came', async (uri) => {
  const { phone, peer } = await startAnsweringRig();
  const parties = { from: `"A, \\"B\\"" <${uri}>`, to: `<${uri}>` };
  expect((await peer.call(peer.sdp(), parties)).status).toBe(200);
  const [call] = phone.calls;
  expect(call).toMatchObject({ from: uri, to: uri, callerName: 'A, "B"' });
  await call.hangUp();
  const bye = await peer.next(/^BYE/);
  expect([bye.header('To'), bye.header('From').split(';tag')[0]]).toEqual([
    `<${uri}>;tag=bob`,
    `<${uri}>`,
  ]);
});

const swap = (old: string | RegExp, text: string): Extras => ({
  edit: (message) => message.replace(old, text),
});

test.each<[string, Extras]>([
  ['an open quote in a name', { from: '"Bob <sip:bob@example.org>' }],
  ['separators in a name without quotes', { from: 'Smith, J.; Sales <sip:bob@example.org>' }],
  ['no branch', swap(/;branch=[\w-]+/, '')],
  ['one branch for every request', swap(/;branch=[\w-]+/, ';branch=z9hG4bKsame')],
  ['no From tag', swap(';tag=bob', '')],
  ['From twice', swap(/From: .*\r\n/, '$&$&')],
  ['a Via with the name of a container', swap(`UDP ${PEER}:5060`, 'UDP 123456789012:5099')],
  [
    'bare line feeds',
    { edit: (text) => text.replace(/^.*?\r\n\r\n/s, (head) => head.replaceAll('\r', '')) },
  ],
  ['a length that an ALG left too long', swap(/Content-Length: [1-9]\d*/, 'Content-Length: 999')],
  ['bytes after the body', swap(/$/, '\r\n\0')],
  ['no Content-Type', { type: '' }],
  ['a line that is no header', { headers: ['what is this', ': nameless'] }],
  ['a control character', { headers: ['Subject: a\rContact: <sip:eve@example.org>\0'] }],
  ['an Expires that is a date', { headers: ['Expires: Thu, 01 Dec 1994 16:00:00 GMT'] }],
  ['an Expires beyond any timer', { headers: ['Expires: 4294967295'] }],
  [
    'nonsense in headers that a call can do without',
    {
      headers: ['Max-Forwards', 'P-Asserted-Identity', 'Refer-To', 'Content-Disposition']
        .concat('Session-Expires', 'Event', 'WWW-Authenticate', 'Date')
        .map((name) => `${name}: <"%;`),
    },
  ],
])('a call with %s is answered, renewed and hung up', async (_, extras) => {
  const { phone, peer } = await startRig();
  const ringing = once(phone, 'call');
  const answered = peer.call(peer.sdp(), extras);
  const [call] = await ringing;
  await wait(100);
  await call.answer();
  expect((await answered).status).toBe(200);
  await wait(33_000);
  expect((await peer.request('INVITE', peer.sdp('a=sendonly'), extras)).status).toBe(200);
  expect(call.media.direction).toBe('recvonly');
  expect((await peer.request('BYE', '', extras)).status).toBe(200);
  await call.ended;
  expect(call.endReason).toBe('remote-hangup');
});

test('a name in Latin-1 is readable, and goes back as the same bytes', async () => {
  const { phone, peer } = await startAnsweringRig();
  const from = '"Müller" <sip:bob@example.org>';
  const edit = (text: string) => Buffer.from(text, 'latin1');
  const { packet } = await peer.call(peer.sdp(), { from, edit });
  expect(packet.toString('latin1')).toContain(`From: ${from};tag=bob`);
  expect(phone.calls[0].callerName).toBe('Müller');
});

const ISUP = 'Content-Type: application/isup\r\n\r\n\x01\x00\x94';
const mixed = (...parts: string[]) => `${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--`;
const BODIES: [string, (sdp: string) => string][] = [
  ['Application/SDP ; charset=utf-8', (sdp) => sdp],
  [
    'Multipart/Mixed; Boundary="b"',
    (sdp) => mixed(ISUP, `content-type: application/sdp\r\n\r\n${sdp}`),
  ],
];

test.each(BODIES)('SDP as %s counts in an offer, an early answer and a 200', async (type, wrap) => {
  const { phone, peer, dial } = await startAnsweringRig();
  expect((await peer.call(wrap(peer.sdp()), { type })).status).toBe(200);
  expect((await peer.request('INVITE', '', { ack: peer.sdp() })).status).toBe(200);
  expect(phone.calls[0].media.peer?.port).toBe(peer.rtp.port);

  const { call, invite } = await dial();
  await peer.respond(invite, '183 Early', wrap(sdpOf(PEER, 'm=audio 4000 RTP/AVP 0')), { type });
  await wait(100);
  expect(call.media.peer?.port).toBe(4000);
  await peer.respond(invite, '200 OK', wrap(peer.sdp()), { type });
  await call.established;
  expect(call.media.peer?.port).toBe(peer.rtp.port);
});

test('a multipart body without SDP is an INVITE without an offer', async () => {
  const { phone, peer } = await startAnsweringRig();
  const extras = { type: 'multipart/mixed;boundary=b', ack: peer.sdp() };
  expect((await peer.call(mixed(ISUP), extras)).body).toContain('m=audio');
  await wait(100);
  expect(phone.calls[0].media.send(rtpPacket(1))).toBe(true);
});

test("a trunk's call rings for any number, and a stranger's only for ours", async () => {
  const { phone, peer, addPeer } = await startAnsweringRig();
  for (const uri of ['sip:+15550123@example.org', 'tel:+15550123', 'sip:example.org']) {
    expect((await peer.call(peer.sdp(), { uri })).status).toBe(200);
    expect(phone.calls.at(-1)?.requestUri).toBe(uri);
  }
  const stranger = await addPeer('203.0.113.66');
  expect((await stranger.call(stranger.sdp(), { uri: 'sip:100@example.org' })).status).toBe(404);
  expect((await stranger.call(stranger.sdp())).status).toBe(200);
});

test.each([
  ['OPTIONS', { uri: 'sip:example.org' }, 200],
  ['NOTIFY', { uri: 'sip:example.org', headers: ['Event: Keep-Alive'] }, 200],
  ['NOTIFY', { headers: ['Event: presence'] }, 481],
  ['UPDATE', {}, 481],
])('%s with %j outside a call gets %d', async (method, extras, status) => {
  const { peer } = await startRig();
  expect((await peer.requestAnew(method, '', extras)).status).toBe(status);
});

test('an INFO gets 200 while the call rings, and its key is heard', async () => {
  const { peer, dial } = await startRig();
  const { call, invite } = await dial();
  await peer.respond(invite, '180 Ringing');
  const pressed = once(call.media, 'dtmf');
  const type = 'application/dtmf-relay';
  expect((await peer.request('INFO', 'Signal=5\r\nDuration=100\r\n', { type })).status).toBe(200);
  expect(await pressed).toEqual(['5']);
});

test("sip.js's grammar and parser do not run during calls in either direction", async () => {
  const { phone, peer, dial } = await startAnsweringRig();
  onTestFinished(() => void vi.restoreAllMocks());
  const spies = [vi.spyOn(Grammar, 'parse'), vi.spyOn(Core.Parser, 'parseMessage')];
  const headers = ['P-Asserted-Identity: <tel:+15550100>', 'Content-Disposition: session'];
  await peer.call(peer.sdp(), { headers });
  expect(String(phone.calls[0].session.assertedIdentity?.uri)).toBe('tel:+15550100');
  await peer.request('INVITE', peer.sdp(), { headers });
  await peer.request('NOTIFY', '', { headers: ['Event: talk'] });
  await peer.request('BYE');

  const { call, invite } = await dial();
  const challenge = ['WWW-Authenticate: Digest realm="r", nonce="n"'];
  await peer.respond(invite, '183 Early', peer.sdp(), { headers });
  await peer.respond(invite, '401 Who', '', { headers: challenge });
  await expect(call.established).rejects.toThrow('It needs a password.');
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([0, 0]);
});
