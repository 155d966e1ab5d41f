import { once } from 'node:events';
import { Core } from 'sip.js';
import { expect, onTestFinished, test } from 'vitest';
import { type Call, CallError } from '../../../plugins/sipjs/index.js';
import { fakeGateway } from '../phone-rig.js';
import { PUBLIC } from '../signalling/network.js';
import { startAnsweringRig, startRig, wait } from './rig.js';

async function startRinging(headers: string[] = []) {
  const rig = await startRig({ userAgentOptions: { noAnswerTimeout: 5 } });
  const ringing = once(rig.phone, 'call');
  const response = rig.peer.call(rig.peer.sdp(), { headers });
  const [call]: Call[] = await ringing;
  return { ...rig, call, response };
}

test("a call has the peer's headers, by any spelling of their names", async () => {
  const { peer, call, connect } = await startRinging(['s: Hello', 'X-Tag: 1', 'x-tag: 2']);
  const values = ['subject', 'S', 'X-TAG', 'X-None'].map((name) => call.header(name));
  expect(values).toEqual(['Hello', 'Hello', '1, 2', undefined]);
  const placed = (await connect({ headers: ['X-Queue: sales'] })).call;
  expect(placed.header('x-queue')).toBe('sales');
  expect(placed).toMatchObject({ from: 'sip:alice@203.0.113.7', to: peer.uri, status: 200 });
});

test.each<[string, number, (call: Call) => unknown]>([
  ['rejected', 603, (call) => call.reject(603)],
  ['rejected', 486, (call) => call.reject()],
  ['local-hangup', 486, (call) => call.hangUp()],
  ['unanswered', 480, () => {}],
])('a ringing call ends as %s with %d', async (endReason, status, act) => {
  const { call, response } = await startRinging();
  await act(call);
  expect((await response).status).toBe(status);
  await expect(call.established).rejects.toMatchObject({ code: 'CALL_FAILED', status });
  expect(call).toMatchObject({ endReason, status });
});

test('a caller who gives up ends it as cancelled, and crashes no async listener', async () => {
  const { phone, peer, warnings } = await startRig();
  phone.on('call', async (call) => {
    await wait(1000);
    await call.answer();
  });
  let invite = '';
  void peer.call(peer.sdp(), { edit: (text) => (invite ||= text) });
  const [call] = await once(phone, 'call');
  const cancel = invite.replaceAll('INVITE', 'CANCEL').replace(/Content-Type.*/s, '\r\n');
  await peer.sip.send(cancel, phone.signalling.advertised.port);
  await wait(2000);
  expect([call.endReason, warnings()]).toEqual(['cancelled', ['a call has failed']]);
});

test('reject refuses a status that is no refusal, and a call that is past it', async () => {
  const { call, dial } = await startRinging();
  for (const status of [200, 302, 700, 486.5, '486']) {
    await expect(call.reject(status as number)).rejects.toThrow('from 400 to 699');
  }
  await call.answer();
  await expect(call.reject()).rejects.toThrow('Hang up instead.');
  await expect((await dial()).call.reject()).rejects.toThrow('only an incoming call');
});

test.each([
  ['404 Not Found', 404, 'rejected'],
  ['', 408, 'failed'],
])('a call that gets "%s" fails with the status %d', async (answer, status, endReason) => {
  const { peer, dial } = await startRig();
  const { call, invite } = await dial();
  if (answer) await peer.respond(invite, answer);
  const error = await call.established.catch((caught) => caught);
  expect(error).toBeInstanceOf(CallError);
  expect([error.status, call.status, call.endReason]).toEqual([status, status, endReason]);
});

test.each<[string, object, (call: Call) => unknown]>([
  ['local-hangup', {}, (call) => call.hangUp()],
  ['local-hangup', {}, (call) => call.session.bye()],
  ['media-timeout', { mediaTimeout: 5000 }, () => {}],
])('an answered call ends as %s (%#)', async (endReason, options, act) => {
  const { peer, connect } = await startRig(options);
  const { call } = await connect();
  expect(call.endReason).toBeUndefined();
  await act(call);
  await Promise.all([peer.next(/^BYE/), call.ended]);
  expect(call.endReason).toBe(endReason);
});

test('a call whose ACK never comes has failed', async () => {
  const { phone, peer } = await startAnsweringRig();
  await peer.call(peer.sdp(), { edit: (text) => (text.startsWith('ACK') ? '' : text) });
  const [call] = phone.calls;
  await call.ended;
  expect(call.endReason).toBe('failed');
});

test("keys go by INFO to a peer without telephone-event, and the host's delegate sees theirs", async () => {
  const { peer, connect } = await startRig();
  const { call } = await connect();
  const sent = call.media.sendDtmf('#');
  const info = await peer.next(/^INFO/);
  await peer.respond(info, '200 OK');
  await sent;
  expect(info.body).toContain('Signal=#');

  call.session.delegate = { onInfo: (request) => request.accept({ statusCode: 202 }) };
  const pressed = once(call.media, 'dtmf');
  const type = 'application/dtmf-relay';
  expect((await peer.request('INFO', 'Signal=*\r\n', { type })).status).toBe(202);
  expect(await pressed).toEqual(['*']);
});

test('with the media ports used up, a caller gets 503 and the log says why', async () => {
  const { peer, rings, warnings } = await startAnsweringRig({ mediaPorts: { min: 100, max: 101 } });
  expect((await peer.call(peer.sdp())).status).toBe(200);
  expect((await peer.call(peer.sdp())).status).toBe(503);
  expect([rings.mock.calls.length, warnings()]).toEqual([1, ['refused a call with 503']]);
});

test('close has its bound with a dead peer and a gateway that never answers', async () => {
  const never = () => new Promise(() => {});
  const gateway = { ...fakeGateway({ address: PUBLIC }), map: never, close: never };
  const { network, phone, connect } = await startRig({
    nat: { mapping: 'apdm', filtering: 'eif' },
    findGateway: async () => gateway,
  });
  await wait(5000);
  await connect();
  network.meddle = () => [];
  const start = performance.now();
  await phone.close();
  expect(performance.now() - start).toBeLessThanOrEqual(6000);
});

test('an unknown option gets a warning', async () => {
  const { warnings } = await startRig({ STUNserver: 'x', colour: 'red' } as object);
  expect(warnings()).toEqual([
    'ignoring the unknown option "STUNserver". Use stunServers.',
    expect.stringMatching(/^ignoring the unknown option "colour". The options are .*maxCalls/),
  ]);
});

test.each([
  [{ maxCalls: '5' }, 'maxCalls must be a number'],
  [{ maxCalls: -1 }, 'maxCalls must be a number'],
  [{ sessionExpires: 1800 }, 'sessionExpires must be from 90000'],
])('%j is refused', async (options, message) => {
  await expect(startRig(options as object)).rejects.toThrow(message);
});

test('a sip.js that lacks what the phone relies on is named at the start', async () => {
  const { prototype } = Core.UserAgentClient;
  const init = Object.getOwnPropertyDescriptor(prototype, 'init') ?? {};
  Reflect.deleteProperty(prototype, 'init');
  onTestFinished(() => void Object.defineProperty(prototype, 'init', init));
  await expect(startRig()).rejects.toThrow(/lacks init\(\).*npm install sip.js@0.21.2/);
});
