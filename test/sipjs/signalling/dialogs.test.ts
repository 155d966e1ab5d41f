import { type Invitation, SessionState } from 'sip.js';
import { expect, test } from 'vitest';
import { systemClock } from '../../../lib/base/clock.js';
import { Reinviter } from '../../../plugins/sipjs/call/reinviter.js';
import { ring as ringOn } from '../../../plugins/sipjs/compat/ring.js';
import { Network, pass, settled } from './network.js';
import { Peer, type Received } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const ring = (invitation: Invitation) => ringOn(invitation, systemClock);

async function start(options: PhoneOptions = {}) {
  const network = new Network();
  const bob = new Peer(network, '203.0.113.7').answerAll();
  const alice = await startPhone(network, { address: '203.0.113.2', ...options });
  const send = async (text: string) => {
    bob.send(text, alice.signalling.local);
    await pass(100);
  };
  const responses = () =>
    bob.inbox
      .filter(({ text }) => /^SIP\/2.0 (?!100)/.test(text))
      .map((response) => `${response.startLine.slice(8, 11)} ${response.header('CSeq')}`);
  return { alice, bob, send, responses };
}

test('a callee whose Contact is private gets its ACK and BYE where it answered from', async () => {
  const { alice, bob } = await start();
  const headers = { Contact: '<sip:bob@192.168.9.9>' };
  bob.onRequest = (request) => {
    if (request.text.startsWith('INVITE')) bob.reply(request, '180 Ringing', headers);
    if (!request.text.startsWith('ACK')) bob.reply(request, '200 OK', headers);
  };
  await (await alice.call(bob.uri)).session.bye();
  await pass(100);
  expect([bob.got('ACK').length, bob.got('BYE').length]).toEqual([1, 1]);
});

test.each([{}, { Require: '100rel' }])('a BYE ends a ringing call with %j', async (headers) => {
  const userAgentOptions = { sendInitialProvisionalResponse: false };
  const { alice, bob, send, responses } = await start({ onInvite: ring, userAgentOptions });
  await send(bob.compose('INVITE', headers));
  await send(bob.composeAfter(bob.got(180)[0], 'BYE', 2));
  expect(responses()).toEqual(['180 1 INVITE', '200 2 BYE', '487 1 INVITE']);
  expect(alice.rings[0].state).toBe(SessionState.Terminated);
});

test.each([
  [true, SessionState.Established, 0],
  [false, SessionState.Terminated, 1],
])("if a re-INVITE's ACK comes is %s, the call is %s after 32 s", async (acks, state, byes) => {
  const { alice, bob, send } = await start({ onInvite: (invitation) => invitation.accept() });
  await send(bob.compose('INVITE'));
  const [ok] = bob.got(200);
  await send(bob.composeAfter(ok, 'ACK', 1));
  await send(bob.composeAfter(ok, 'INVITE', 2));
  if (acks) await send(bob.composeAfter(ok, 'ACK', 2));
  await pass(32_100);
  expect([alice.rings[0].state, bob.got('BYE').length]).toEqual([state, byes]);
});

test('a cancelled call that gets no 487 is forgotten after 32 s', async () => {
  const { alice, bob } = await start();
  bob.onRequest = (request) =>
    bob.reply(request, request.text.startsWith('INVITE') ? '180 Ringing' : '200 OK');
  const { session } = await alice.call(bob.uri);
  await session.cancel();
  await pass(32_100);
  expect(session.state).toBe(SessionState.Terminated);
  expect(session.userAgent.userAgentCore.dialogs.size).toBe(0);
  expect(bob.got('ACK')).toEqual([]);
});

async function startReinviter(status: string, onCancel?: string) {
  const { alice, bob } = await start();
  const { session } = await alice.call(bob.uri);
  const media = { withdrawOffer() {} } as never;
  const ended = new AbortController().signal;
  bob.onRequest = (request) => {
    if (request.text.startsWith('ACK')) return;
    bob.reply(request, request.text.startsWith('INVITE') ? status : '200 OK');
    if (onCancel && request.text.startsWith('CANCEL')) {
      bob.reply(bob.got('INVITE').at(-1) as Received, onCancel);
    }
  };
  return {
    bob,
    session,
    reinviter: new Reinviter({
      session,
      media,
      clock: systemClock,
      ended,
      logger: undefined,
      onPeerGone: () => session.bye(),
    }),
  };
}

test.each([
  ['302 Moved', '302 Moved'],
  ['100 Trying', '487 Request Terminated'],
])('a re-INVITE that gets %s fails, and the next one works', async (status, outcome) => {
  const { bob, reinviter } = await startReinviter(status, outcome);
  await expect(settled(reinviter.setHold(true))).rejects.toThrow(outcome);
  bob.answerAll();
  await settled(reinviter.setHold(true));
  expect(bob.got('INVITE')).toHaveLength(3);
});

test('a peer that ends a re-INVITE not even when it is cancelled is hung up on', async () => {
  const { session, reinviter } = await startReinviter('100 Trying');
  await expect(settled(reinviter.setHold(true))).rejects.toThrow('408');
  expect(session.state).toBe(SessionState.Terminated);
});

test('a request that requires an unknown extension gets 420, and does not ring', async () => {
  const { alice, bob, send } = await start();
  await send(bob.compose('INVITE', { Require: ['100rel, precondition', 'timer'] }));
  expect(bob.got(420)[0].header('Unsupported')).toBe('precondition,timer');
  expect(alice.rings).toEqual([]);
});

const prackFor = (bob: Peer, ringing: Received) =>
  bob.composeAfter(ringing, 'PRACK', 2, { RAck: `${ringing.header('RSeq')} 1 INVITE` });

test('with 100rel, a 180 without SDP is repeated until its PRACK', async () => {
  const userAgentOptions = { sendInitialProvisionalResponse: false };
  const { alice, bob, send, responses } = await start({ onInvite: ring, userAgentOptions });
  await send(bob.compose('INVITE', { Require: '100rel', Supported: '100rel' }));
  await pass(500);
  const [first, second] = bob.got(180);
  expect([first.header('Require'), first.header('Content-Length')]).toEqual(['100rel', '0']);
  expect(second.text).toBe(first.text);
  await send(prackFor(bob, first));
  await pass(10_000);
  expect(alice.rings[0].sessionDescriptionHandler).toBeUndefined();
  await alice.rings[0].accept();
  await pass(100);
  expect(responses().slice(2)).toEqual(['200 2 PRACK', '200 1 INVITE']);
});

test('a PRACK that crosses the 200 is accepted', async () => {
  const onInvite = (invitation: Invitation) => {
    ring(invitation);
    void invitation.accept();
  };
  const { bob, send, responses } = await start({ onInvite });
  await send(bob.compose('INVITE', { Require: '100rel' }));
  await send(prackFor(bob, bob.got(180)[0]));
  expect(responses()).toEqual(['180 1 INVITE', '200 1 INVITE', '200 2 PRACK']);
});
