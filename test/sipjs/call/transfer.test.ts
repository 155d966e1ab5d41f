import { once } from 'node:events';
import { expect, test } from 'vitest';
import type { Call, Phone } from '../../../plugins/sipjs/index.js';
import type { Peer } from '../scripted-peer.js';
import { startAnsweringRig, startRig, wait } from './rig.js';

const report = (peer: Peer, status: string, state = 'active', event = 'refer') =>
  peer.request('NOTIFY', `SIP/2.0 ${status}\r\n`, {
    type: 'message/sipfrag',
    headers: [`Event: ${event}`, `Subscription-State: ${state}`],
  });

async function startTransfer(answer = '202 Accepted') {
  const rig = await startRig();
  const { call } = await rig.connect();
  const outcome = call.transfer('*9#').then(
    () => 'transferred',
    ({ message, status }) => `${status}: ${message}`,
  );
  const refer = await rig.peer.next(/^REFER/);
  await rig.peer.respond(refer, answer);
  return { ...rig, call, refer, outcome };
}

test('a transfer resolves and hangs up only once the target has answered', async () => {
  const { peer, call, refer, outcome } = await startTransfer();
  expect(refer.header('Refer-To')).toBe('<sip:*9%23@203.0.113.7>');
  await report(peer, '180 Ringing');
  await report(peer, '200 OK', 'terminated', 'refer;id=99');
  await expect(call.transfer('carol')).rejects.toThrow('being transferred already');
  expect(await Promise.race([outcome, wait(60_000)])).toBeUndefined();
  expect((await report(peer, '200 OK', 'terminated')).status).toBe(200);
  expect(await outcome).toBe('transferred');
  await call.ended;
  expect(call.endReason).toBe('transferred');
});

test.each<[string, string, [string, string]?]>([
  ['603: the peer refused the transfer: 603 Decline.', '603 Decline'],
  ['486: the transfer failed: 486 Busy Here.', '202 OK', ['486 Busy Here', 'terminated']],
  ['undefined: the peer stopped reporting', '202 OK', ['100 Trying', 'terminated']],
  ['undefined: the peer sent no report', '202 OK'],
  ['undefined: the peer sent no final report', '202 OK', ['180 Ringing', 'active']],
])('the call goes on after "%s"', async (failure, answer, notice) => {
  const { peer, call, outcome } = await startTransfer(answer);
  if (notice) await report(peer, ...notice);
  expect(await outcome).toContain(failure);
  expect(call.endReason).toBeUndefined();
});

test.each([
  [true, 'transferred'],
  [false, 'the call ended first, so the outcome of the transfer is unknown.'],
])('if the peer hangs up first and then reports is %s', async (reports, expected) => {
  const { peer, outcome } = await startTransfer();
  await peer.request('BYE');
  if (reports) expect((await report(peer, '200 OK', 'terminated')).status).toBe(200);
  expect(await outcome).toContain(expected);
});

test('a transfer whose signal is already aborted is not sent', async () => {
  const { peer, connect } = await startRig();
  const { call } = await connect();
  const aborted = call.transfer('carol', { signal: AbortSignal.abort() });
  await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
  void call.session.info();
  expect((await peer.next(/^(REFER|INFO)/)).header('CSeq')).toBe('2 INFO');
});

test('a transfer ends with its signal, or with the phone', async () => {
  const { phone, connect, outcome } = await startTransfer();
  const { call } = await connect();
  const stop = new AbortController();
  const aborted = call.transfer('carol', { signal: stop.signal });
  stop.abort();
  await expect(aborted).rejects.toMatchObject({ code: 'ABORTED' });
  await phone.close();
  expect(await outcome).toContain('the phone was closed');
});

test.each([
  ['200 OK', 'transferred'],
  ['486 Busy Here', undefined],
])('as the transferee we report %s', async (status, endReason) => {
  const { phone, peer, addPeer, connect } = await startRig();
  const carol = await addPeer('203.0.113.8');
  const { call } = await connect();
  phone.on('transfer', (request) => {
    expect(request).toMatchObject({ call, target: carol.uri, isAttended: true });
    request.accept();
  });
  const headers = [`r: <${carol.uri}?Replaces=id%3Bto-tag%3D1&Route=x>`, 'b: <sip:bob@x.org>'];
  expect((await peer.request('REFER', '', { headers })).status).toBe(202);
  expect((await peer.request('REFER', '', { headers })).status).toBe(491);
  const invite = await carol.next(/^INVITE/);
  expect(['Replaces', 'Referred-By', 'Route'].map((name) => invite.header(name))).toEqual([
    'id;to-tag=1',
    '<sip:bob@x.org>',
    '',
  ]);
  await carol.respond(invite, status, endReason ? carol.sdp() : '');
  const reports = [];
  for (const _ of [1, 2]) {
    const notify = await peer.next(/^NOTIFY/);
    await peer.respond(notify, '200 OK');
    reports.push(`${notify.header('Subscription-State').split(';')[0]} ${notify.body}`);
  }
  expect(reports).toEqual(['active SIP/2.0 100 Trying\r\n', `terminated SIP/2.0 ${status}\r\n`]);
  await wait(5000);
  expect(call.endReason).toBe(endReason);
});

test.each([
  ['the host refuses', ['Refer-To: <sip:c@x.org>'], 403],
  ['the host does not decide', ['Refer-To: <sip:undecided@x.org>'], 603],
  ['it is not for a call', ['Refer-To: <sip:c@x.org;method=BYE>'], 603],
  ['it is for a web page', ['Refer-To: <https://x.org>'], 603],
  ['it names nobody', [], 400],
])('a REFER is refused if %s', async (_, headers, status) => {
  const { phone, peer, connect } = await startRig();
  await connect();
  phone.on('transfer', (request) => request.target.includes('undecided') || request.reject(403));
  expect((await peer.request('REFER', '', { headers })).status).toBe(status);
  expect(phone.calls).toHaveLength(1);
});

test("a host that follows a REFER with sip.js's own delegate reports the outcome too", async () => {
  const { peer, addPeer, connect } = await startRig();
  const carol = await addPeer('203.0.113.8');
  const { call } = await connect();
  call.session.delegate = {
    onRefer: (referral) => referral.accept().then(() => referral.makeInviter().invite()),
  };
  await peer.request('REFER', '', { headers: [`Refer-To: <${carol.uri}>`] });
  await carol.respond(await carol.next(/^INVITE/), '180 Ringing');
  expect((await peer.next(/^NOTIFY/)).header('Subscription-State')).toMatch(/^active/);
});

test('three of our phones make an attended transfer', async () => {
  const { network, phone, addPhone } = await startRig();
  const start = (user: string, address: string) =>
    addPhone(network.host(address), { uri: `${user}@${address}`, localPort: 5060, maxCalls: 1 });
  const [bob, carol] = [await start('bob', '203.0.113.21'), await start('carol', '203.0.113.22')];
  const connect = async (callee: Phone): Promise<[Call, Call]> => {
    const ours = phone.dial(String(callee.userAgent.configuration.uri));
    const [theirs] = await once(callee, 'call');
    await Promise.all([theirs.answer(), ours.established]);
    return [ours, theirs];
  };
  const [[toBob, atBob], [toCarol, atCarol]] = [await connect(bob), await connect(carol)];
  bob.on('transfer', (request) => request.accept());
  const replacing = once(carol, 'call');

  await toBob.transfer(toCarol);
  await wait(1000);
  const [replacement] = await replacing;
  expect(replacement).toMatchObject({ replaces: atCarol, from: 'sip:bob@203.0.113.21' });
  expect([toBob, toCarol, atBob, atCarol].map(({ endReason }) => endReason)).toEqual([
    'transferred',
    'remote-hangup',
    'transferred',
    'replaced',
  ]);
  void bob.calls[0].media.sendDtmf('7');
  expect(await once(replacement.media, 'dtmf')).toEqual(['7']);
});

test('Replaces takes over a call that we are placing, and no call that it does not name', async () => {
  const { peer, addPeer, dial } = await startAnsweringRig();
  const carol = await addPeer('203.0.113.8');
  const { call, invite } = await dial();
  await peer.respond(invite, '180 Ringing');
  const ourTag = /tag=(.*)/.exec(invite.header('From'))?.[1];
  const replacing = (tag: string) => ({
    headers: [`Replaces: ${invite.header('Call-ID')};to-tag=${ourTag};from-tag=${tag}`],
  });
  expect((await carol.call(carol.sdp(), replacing('eve'))).status).toBe(481);
  expect((await carol.call(carol.sdp(), replacing('bob'))).status).toBe(200);
  await peer.next(/^CANCEL/);
  expect(call.endReason).toBe('replaced');
});
