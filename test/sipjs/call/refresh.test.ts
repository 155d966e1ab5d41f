import { once } from 'node:events';
import { expect, test } from 'vitest';
import { audioOf } from '../phone-rig.js';
import { startAnsweringRig, startRig, wait } from './rig.js';

const TIMER = 'Supported: timer';
const ALLOW = 'Allow: INVITE, ACK, BYE, UPDATE';

/** In whole seconds from now. */
async function timeUntil(work: Promise<unknown>) {
  const start = performance.now();
  await work;
  return Math.round((performance.now() - start) / 1000);
}

test('an UPDATE changes the media, or nothing if it has no SDP or bad SDP', async () => {
  const { peer, connect } = await startRig();
  const { call, invite } = await connect();
  expect(invite.header('Allow')).toContain('UPDATE');
  const held = await peer.request('UPDATE', peer.sdp('a=sendonly'));
  expect([audioOf(held.body).direction, held.header('Contact')]).toEqual([
    'recvonly',
    expect.stringContaining('alice@198.51.100.1'),
  ]);
  expect(await peer.request('UPDATE')).toMatchObject({ status: 200, body: '' });
  expect((await peer.request('UPDATE', 'v=0\r\nm=audio x')).status).toBe(488);
  expect(call.media.direction).toBe('recvonly');
});

test('an offer in an UPDATE must wait while another is open', async () => {
  const { phone, peer, connect } = await startRig();
  const { call } = await connect();
  const held = call.hold();
  const reinvite = await peer.next(/^INVITE/);
  expect((await peer.request('UPDATE', peer.sdp())).status).toBe(491);
  await peer.respond(reinvite, '200 OK', peer.sdp('a=recvonly'));
  await held;
  expect(audioOf((await peer.request('UPDATE', peer.sdp())).body).direction).toBe('sendonly');

  const ringing = once(phone, 'call');
  void peer.call(peer.sdp());
  await ringing;
  const to = (await peer.next(/^SIP\/2.0 180/)).header('To');
  const edit = (text: string) => text.replace(/^To: .*/m, `To: ${to}`);
  const early = await peer.request('UPDATE', peer.sdp(), { edit });
  expect([early.status, early.header('Retry-After')]).toEqual([500, expect.stringMatching(/^\d$/)]);
});

test("our re-INVITE waits for the caller's ACK", async () => {
  const { phone, peer } = await startAnsweringRig();
  let ack = '';
  const edit = (text: string) => {
    if (text.startsWith('ACK')) ack = text;
    return ack ? '' : text;
  };
  await peer.call(peer.sdp(), { edit });
  phone.calls[0].hold().catch(() => {});
  const reinvite = peer.next(/^INVITE/);
  expect(await Promise.race([reinvite, wait(1000)])).toBeUndefined();
  await peer.sip.send(ack, phone.signalling.advertised.port);
  expect(audioOf((await reinvite).body).direction).toBe('sendonly');
});

test('a caller who refreshes keeps the call, and is hung up on when that stops', async () => {
  const { phone, peer } = await startAnsweringRig();
  const headers = ['Require: timer', 'x: 90'];
  const answer = await peer.call(peer.sdp(), { headers });
  const [call] = phone.calls;
  expect([answer.header('Session-Expires'), answer.header('Require')]).toEqual([
    '90;refresher=uac',
    'timer',
  ]);
  for (const body of ['', peer.sdp()]) {
    await wait(45_000);
    const refreshed = await peer.request(body ? 'INVITE' : 'UPDATE', body, { headers });
    expect(refreshed.header('Session-Expires')).toBe('90;refresher=uac');
  }
  expect(await timeUntil(peer.next(/^BYE/))).toBe(60);
  expect(call.endReason).toBe('session-expired');
});

test.each([
  ['asks us to', [TIMER, ALLOW, 'Session-Expires: 100;refresher=uas'], 'UPDATE'],
  ['has no timers, behind a proxy that does', ['Session-Expires: 100'], 'INVITE'],
])('we refresh for a caller who %s', async (_, headers, method) => {
  const { phone, peer } = await startAnsweringRig();
  const answer = await peer.call(peer.sdp(), { headers });
  expect(answer.header('Session-Expires')).toBe('100;refresher=uas');
  for (const _ of [1, 2, 3]) {
    const refresh = peer.next(new RegExp(`^${method}`));
    expect(await timeUntil(refresh)).toBe(50);
    expect((await refresh).header('Session-Expires')).toBe('100;refresher=uac');
    const extras = { headers: ['Session-Expires: 100;refresher=uac'] };
    await peer.respond(await refresh, '200 OK', method === 'INVITE' ? peer.sdp() : '', extras);
  }
  expect(phone.calls).toHaveLength(1);
});

test('too short an interval gets 422, and does not ring', async () => {
  const { peer, rings } = await startAnsweringRig();
  const refusal = await peer.call(peer.sdp(), { headers: [TIMER, 'Session-Expires: 89'] });
  expect([refusal.status, refusal.header('Min-SE')]).toEqual([422, '90']);
  expect(rings).not.toHaveBeenCalled();
});

test.each([
  [undefined, ''],
  [120_000, '120'],
])('with sessionExpires %s, a 422 raises the interval', async (sessionExpires, asked) => {
  const { peer, dial } = await startRig({ sessionExpires });
  const { call, invite } = await dial();
  expect(invite.header('Supported')).toContain('timer');
  expect(invite.header('Session-Expires')).toBe(asked);
  await peer.respond(invite, '422 Too Small', '', { headers: ['Min-SE: 150'] });
  const again = await peer.next(/^INVITE/);
  expect([again.header('Session-Expires'), again.header('Min-SE')]).toEqual(['150', '150']);
  await peer.respond(again, '200 OK', peer.sdp(), {
    headers: ['Session-Expires: 150;refresher=uas'],
  });
  expect(await timeUntil(call.ended)).toBe(118);
});

test('a 422 that asks for nothing new fails the call', async () => {
  const { phone, peer } = await startRig();
  const call = phone.dial(peer.uri);
  for (const _ of [1, 2]) {
    await peer.respond(await peer.next(/^INVITE/), '422 Small', '', { headers: ['Min-SE: 150'] });
  }
  await expect(call.established).rejects.toMatchObject({ status: 422 });
});

test('a refresh that fails is tried again, and by INVITE if UPDATE is unknown', async () => {
  const { peer, connect } = await startRig();
  const { call } = await connect({ headers: [ALLOW, 'Session-Expires: 100;refresher=uac'] });
  await peer.respond(await peer.next(/^UPDATE/), '500 Later');
  const second = peer.next(/^UPDATE/);
  expect(await timeUntil(second)).toBe(25);
  await peer.respond(await second, '405 No');
  // A 2xx without Session-Expires turns the timer off.
  await peer.respond(await peer.next(/^INVITE/), '200 OK', peer.sdp());
  await wait(120_000);
  expect(call.endReason).toBeUndefined();
});

test('a peer that has forgotten the call is hung up on at the refresh', async () => {
  const { peer, connect } = await startRig();
  const { call } = await connect({ headers: [ALLOW, 'Session-Expires: 90;refresher=uac'] });
  await peer.respond(await peer.next(/^UPDATE/), '481 Unknown');
  expect([await timeUntil(call.ended), call.endReason]).toEqual([0, 'failed']);
});
