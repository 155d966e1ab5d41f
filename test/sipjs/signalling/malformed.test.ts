import { SessionState } from 'sip.js';
import { expect, test, vi } from 'vitest';
import { seededRandom } from '../../support/random.js';
import { at, Network, pass, settled } from './network.js';
import { Peer, type Received } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const ALICE = at('10.0.0.2');

async function neighbours(options: PhoneOptions = { onInvite: (call) => call.accept() }) {
  const network = new Network();
  const alice = await startPhone(network, options);
  const bob = new Peer(network, '10.0.0.3');
  /** The statuses that Alice answers a packet with. */
  async function answersTo(packet: string | Buffer) {
    const before = bob.inbox.length;
    bob.send(packet, ALICE);
    await pass(100);
    return bob.inbox.slice(before).map(({ startLine }) => startLine.replace('SIP/2.0 ', ''));
  }
  const expectNextCallToWork = async () =>
    expect(await answersTo(bob.compose('INVITE'))).toContain('200 OK');
  return { alice, bob, answersTo, expectNextCallToWork };
}

type Spoil = Record<string, string | string[] | undefined> | ((text: string) => string);

test.each<[string, Spoil]>([
  ['missing or repeated From', { From: undefined }],
  ['missing or repeated To', { To: ['<sip:alice@x.org>', '<sip:eve@x.org>'] }],
  ['missing or repeated CSeq', { CSeq: undefined }],
  ['bad CSeq number', { CSeq: 'one INVITE' }],
  ['bad CSeq number', { CSeq: '99999999999999999999 INVITE' }],
  ['bad CSeq method', { CSeq: '1 BYE' }],
  ['no address in Contact', { Contact: undefined }],
  ['no address in Contact', { Contact: '*' }],
  ['no address in From', { From: '<>;tag=1' }],
  ['bad request line', (text) => text.replace('SIP/2.0\r', 'HTTP/1.1\r')],
  ['Content-Length does not match the body', { 'Content-Length': '-1' }],
  ['Content-Length does not match the body', (text) => text.slice(0, -3)],
  ['Content-Length does not match the body', (text) => text.slice(0, text.indexOf('\r\n\r\n'))],
  ['more than 256 headers', { Subject: Array(256).fill('x') }],
  ['a line of more than 4096 characters', { Subject: 'x'.repeat(4097) }],
])('an INVITE gets a 400 that says "%s" (%#)', async (fault, spoil) => {
  const { alice, bob, answersTo, expectNextCallToWork } = await neighbours();
  const invite =
    typeof spoil === 'function' ? spoil(bob.compose('INVITE')) : bob.compose('INVITE', spoil);
  expect(await answersTo(invite)).toEqual([`400 Bad Request (${fault})`]);
  expect(alice.rings).toEqual([]);
  await expectNextCallToWork();
});

test('what cannot be answered is dropped', async () => {
  const { alice, bob, answersTo, expectNextCallToWork } = await neighbours();
  const packets = [
    '',
    '\r\n\r\n',
    Buffer.alloc(1000, 0xff),
    'GET / HTTP/1.1\r\nHost: x\r\n\r\n',
    bob.compose('INVITE', { Via: undefined }),
    bob.compose('INVITE', { Via: 'SIP/2.0/UDP [;branch=z9hG4bKa' }),
    bob.compose('INVITE', { 'Call-ID': undefined }),
    bob.compose('INVITE', { Subject: Array(5).fill('x'.repeat(4000)) }),
    bob.compose('ACK', { From: undefined }),
    bob.compose('INVITE').replace(/.*/, 'SIP/2.0 200 OK'),
  ];
  for (const packet of packets) expect(await answersTo(packet)).toEqual([]);
  expect(alice.warnings).toEqual([]);
  await expectNextCallToWork();
});

test('a second INVITE for a call that is under way gets a 482', async () => {
  const { alice, bob, answersTo } = await neighbours();
  const invite = (CSeq: string) => bob.compose('INVITE', { 'Call-ID': 'same', CSeq });
  await answersTo(invite('1 INVITE'));
  expect(await answersTo(invite('2 INVITE'))).toEqual(['482 Loop Detected']);
  expect(alice.rings).toHaveLength(1);
});

test('a malformed 200 does not spoil the call for the good one after it', async () => {
  const { alice, bob } = await neighbours();
  const { session } = await alice.call(bob.uri);
  const [invite] = bob.got('INVITE');
  for (const headers of [{ To: undefined }, { 'Content-Length': 'x' }, {}]) {
    expect(session.state).toBe(SessionState.Establishing);
    bob.reply(invite, '200 OK', headers);
    await pass(100);
  }
  expect(session.state).toBe(SessionState.Established);
});

test('a delegate that throws costs one request, which gets a 500', async () => {
  const onMessage = () => {
    throw new Error('a bug in the host');
  };
  const { alice, bob, answersTo } = await neighbours({
    userAgentOptions: { delegate: { onMessage } },
  });
  expect(await answersTo(bob.compose('MESSAGE'))).toEqual(['500 Server Internal Error']);
  expect(alice.warnings).toEqual(['sip.js or a delegate threw on a message']);
  expect(await answersTo(bob.compose('OPTIONS'))).toEqual(['200 OK']);
});

test('beyond 256 ringing calls, new ones get a 503 until some have ended', async () => {
  const { alice, bob, answersTo } = await neighbours({});
  for (let count = 0; count < 256; count++) bob.send(bob.compose('INVITE'), ALICE);
  await pass(100);
  expect(await answersTo(bob.compose('INVITE'))).toEqual(['503 Service Unavailable']);
  expect(alice.rings).toHaveLength(256);

  await alice.rings[0].reject();
  expect(await answersTo(bob.compose('INVITE'))).toContain('180 Ringing');
});

const ROUNDS = Number(process.env.SIP_MUTATIONS ?? 45);
const SPLINTERS = [...'<>";,:@%*\\ \t\0é', '\r\n', '%25', '[::1]', ';tag=', '99999999999', 'tel:'];
const EXTRAS = {
  'Record-Route': '<sip:10.0.0.3;lr>',
  'P-Asserted-Identity': '"Bob" <sip:bob@example.org>',
  'Content-Disposition': 'session',
  'Refer-To': '<sip:carol@example.org>',
  Event: 'refer',
  Expires: '120',
  Supported: '100rel',
};
const TWISTS = [
  {},
  {},
  { Require: '100rel', RSeq: '1', RAck: '1 1 INVITE' },
  { 'Content-Length': '0' },
  { 'Content-Disposition': 'render' },
  { 'Content-Type': 'text/plain' },
  { Expires: '0' },
  { 'Call-ID': 'again' },
];
const METHODS = 'ACK ACK ACK BYE INVITE INVITE CANCEL REFER NOTIFY INFO PRACK UPDATE'.split(' ');
const STATUSES = ['100 Trying', '183 Early', '200 OK', '200 OK', '302 Moved', '407 Who'];

// vitest fails the run if anything is thrown from a timer or left in a rejected promise.
test('mutated requests and responses crash nothing, now or when timers fire', async () => {
  const random = seededRandom(4);
  const pick = <T>(items: T[]) => items[Math.floor(random() * items.length)];
  const mutate = (text: string) => {
    if (random() < 0.3) return text;
    const start = Math.floor(random() * text.indexOf('\r\n\r\n'));
    return text.slice(0, start) + pick(SPLINTERS) + text.slice(start + pick([0, 0, 1, 8]));
  };
  const extras = () => ({ ...EXTRAS, ...pick(TWISTS) });
  const { alice, bob, answersTo, expectNextCallToWork } = await neighbours({
    onInvite: (call) => (isCalm || random() < 0.7) && call.accept().catch(() => {}),
  });
  let isCalm = false;
  const send = bob.send.bind(bob);
  bob.send = (text, to) => send(isCalm ? text : mutate(`${text}`), to);

  async function callAlice() {
    await answersTo(bob.compose('INVITE', extras()));
    const answer = bob.got(180).at(-1);
    for (const sequence of answer ? [1, 2, pick([2, 3])] : []) {
      const method = pick(METHODS);
      const via = method === 'CANCEL' && { Via: answer?.header('Via') };
      const headers = { ...extras(), ...via };
      await answersTo(bob.composeAfter(answer as Received, method, sequence, headers));
    }
  }
  async function answerAlice() {
    await alice.call(bob.uri);
    const invite = bob.got('INVITE').at(-1) as Received;
    for (const _ of [1, 2, 3]) {
      bob.reply(invite, pick(STATUSES), extras());
      await pass(pick([0, 100]));
    }
  }
  for (let round = 0; round < ROUNDS; round++) await (round % 3 ? callAlice() : answerAlice());
  isCalm = true;
  await pass(100_000);

  expect(bob.got(400).length).toBeGreaterThan(ROUNDS / 8);
  expect(alice.rings.length).toBeGreaterThan(ROUNDS / 8);
  await expectNextCallToWork();
  await settled(alice.signalling.close());
  await pass(10);
  expect(vi.getTimerCount()).toBe(0);
});
