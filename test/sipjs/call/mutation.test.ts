import { expect, test, vi } from 'vitest';
import { seededRandom } from '../../support/random.js';
import { type Extras, SipText } from '../scripted-peer.js';
import { startRig, wait } from './rig.js';

const SEEDS = Array.from({ length: Number(process.env.SIP_SEEDS ?? 2) }, (_, index) => index + 1);
const ROUNDS = 12;
const SPLINTERS = [...'<>";,:@%*\\ \0é', '\r\n', ';tag=', '99999999999'];
const METHODS = 'INVITE UPDATE UPDATE REFER NOTIFY INFO PRACK BYE'.split(' ');
const STATUSES = '180 183 200 200 200 202 302 401 407 422 481 491'.split(' ');

// vitest fails the run if anything is thrown from a timer or left in a rejected promise.
test.each(SEEDS)('calls handled at random crash nothing, and leave nothing (%d)', async (seed) => {
  const random = seededRandom(seed);
  const pick = <T>(items: T[]) => items[Math.floor(random() * items.length)];
  const { network, phone, peer } = await startRig({ password: 'secret' });
  const ignore = () => {};
  // A mutated request may wait for its answer for ever.
  peer.sip.setMaxListeners(0);
  let replaces = '';

  const edit = (text: string) => {
    const at = Math.floor(random() * text.indexOf('\r\n\r\n'));
    return random() < 0.8 ? text : text.slice(0, at) + pick(SPLINTERS) + text.slice(at + 1);
  };
  const extras = (): Extras => ({
    edit,
    contact: pick([undefined, undefined, '', `<${peer.uri};n=${pick([1, 2])}>`, '<tel:1>']),
    tag: pick(['bob', 'bob', 'fork']),
    ack: pick(['', peer.sdp()]),
    headers: [
      ...[`Refer-To: <${peer.uri}>`, 'Event: refer', 'Allow: UPDATE', 'Supported: timer'],
      ...[`Session-Expires: ${pick([1, 90])};refresher=${pick(['uac', 'uas'])}`, 'Min-SE: 100'],
      ...['WWW-Authenticate: Digest nonce=1', 'Require: 100rel', 'RSeq: 1', replaces],
    ].filter((line) => line && random() < 0.5),
  });
  const body = () => pick(['', peer.sdp(), peer.sdp('a=sendonly'), 'v=0', 'SIP/2.0 200 OK']);

  let isCalm = false;
  peer.sip.on('packet', async (packet) => {
    const request = new SipText(`${packet}`);
    if (isCalm || /^(SIP|ACK|\r)/.test(request.text) || !request.header('CSeq')) return;
    await wait(pick([0, 50]));
    peer.respond(request, `${pick(STATUSES)} Hm`, body(), extras());
  });
  phone.on('call', (call) => (isCalm || random() < 0.8 ? call.answer() : undefined));
  phone.on('transfer', (request) => random() < 0.7 && request.accept());

  const act = () => {
    const call = phone.calls.at(-1);
    const dialog = call?.session.dialog;
    replaces = dialog ? `Replaces: ${dialog.callId};to-tag=${dialog.localTag};from-tag=bob` : '';
    return pick<() => Promise<unknown> | undefined>([
      ...Array(5).fill(() => peer.request(pick(METHODS), body(), extras())),
      () => call?.hold(),
      () => call?.transfer(pick<never>(['carol', ...phone.calls] as never)),
      () => call?.hangUp(),
    ])();
  };
  const outcomes = new Set();
  for (let round = 0; round < ROUNDS; round++) {
    if (round % 2) phone.dial(peer.uri);
    else void peer.call(pick(['', peer.sdp(), peer.sdp()]), extras());
    await wait(100);
    for (const call of phone.calls) void call.ended.then(() => outcomes.add(call.endReason));
    for (const _ of [1, 2, 3, 4]) {
      act()?.catch(ignore);
      await wait(pick([0, 20, 100, 2000]));
    }
  }
  await wait(70_000);
  isCalm = true;
  expect(outcomes.size).toBeGreaterThan(0);
  expect(outcomes).not.toContain(undefined);

  await phone.close();
  await wait(100);
  expect([phone.calls, network.openSockets, vi.getTimerCount()]).toEqual([[], 0, 0]);
});
