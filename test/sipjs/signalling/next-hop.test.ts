import { describe, expect, test } from 'vitest';
import { Network, pass } from './network.js';
import { Peer } from './peers.js';
import { startPhone } from './phone.js';

const [WAN, LAN] = ['203.0.113.5', '10.0.0.3'];
const via = (...hosts: string[]) =>
  hosts.map((host) => `SIP/2.0/UDP ${host};branch=z9hG4bKa;rport`);

async function start(address: string) {
  const network = new Network({ filtering: 'eif' });
  const stunServers = [network.addStunServer('203.0.113.1')];
  const alice = await startPhone(network, { stunServers, onInvite: (call) => call.accept() });
  const bob = new Peer(network, address).answerAll();
  const send = async (text: string) => {
    bob.send(text, alice.signalling[address === LAN ? 'local' : 'advertised']);
    await pass(100);
  };
  /** Bob calls, and Alice answers. */
  const call = async (headers: Parameters<Peer['compose']>[1]) => {
    await send(bob.compose('INVITE', headers));
    await send(bob.composeAfter(bob.got(200)[0], 'ACK', 1));
    return alice.rings[0];
  };
  return { network, alice, bob, send, call };
}

test.each([
  [WAN, { 'Record-Route': '<sip:192.168.1.2;lr>' }, 0],
  [WAN, { Contact: '<sip:bob@100.64.0.9>' }, 0],
  [WAN, { Contact: '<sip:bob@0.0.0.0>' }, 0],
  [WAN, { Contact: '<tel:+15550100>' }, 0],
  [WAN, { Contact: '<sip:bob@x1.invalid;transport=ws>' }, 0],
  [WAN, { Contact: '<sip:bob@gone.example>' }, 0],
  [WAN, { Contact: '<sip:bob@192.168.1.2>', Via: via(WAN, '192.168.1.2') }, 500],
  [WAN, { Contact: `<sip:bob@${WAN}:5999>` }, 500],
  [LAN, { Contact: '<sip:bob@172.17.0.2>', Via: via('172.17.0.2') }, 0],
  [LAN, { 'Record-Route': '<sip:172.17.0.2;lr>', Via: via('172.17.0.2', '192.0.2.1') }, 0],
  [LAN, { Contact: '<sip:bob@3fc9a07be512>', Via: via('3fc9a07be512') }, 0],
  [LAN, { Contact: '<sip:bob@127.0.0.1>' }, 0],
  [LAN, { Contact: '<sip:bob@192.0.2.9>' }, 0],
  [LAN, { Contact: '<sip:bob@172.17.0.2>' }, 500],
])('a caller at %s with %j gets our BYE, %d ms late', async (address, headers, delay) => {
  const { bob, call } = await start(address);
  const session = await call(headers);
  const began = performance.now();
  await session.bye();
  await pass(4000);
  const [bye] = bob.got('BYE');
  expect(bye.time - began).toBeGreaterThanOrEqual(delay);
  expect(bye.time - began).toBeLessThan(delay + 20);
  expect(bye.startLine).toBe(`BYE ${headers.Contact?.slice(1, -1) ?? bob.uri} SIP/2.0`);
});

test.each([
  [WAN, { 'Record-Route': '<sip:192.168.1.2;lr>' }],
  [WAN, { Contact: `<sip:bob@${WAN}:5999>` }],
  [LAN, { Contact: '<sip:bob@172.17.0.2>' }],
  [LAN, { 'Record-Route': '<sip:172.17.0.2;lr>' }],
])('a callee at %s with %j gets the ACK at once, and the BYE', async (address, headers) => {
  const { alice, bob } = await start(address);
  const { session } = await alice.call(bob.answerAll(headers).uri);
  expect(bob.got('ACK')).toHaveLength(1);
  await session.bye();
  await pass(600);
  expect(bob.got('BYE')).toHaveLength(1);
});

test('the way to a hidden caller is still known after an hour', async () => {
  const { bob, call } = await start(WAN);
  const session = await call({ Contact: '<sip:bob@100.64.0.9>' });
  await pass(3_600_000);
  await session.bye();
  await pass(100);
  expect(bob.got('BYE')).toHaveLength(1);
});

test.each([WAN, LAN])('a proxy at %s that steps aside for our neighbour is spared', async (at) => {
  const { network, bob, call } = await start(at);
  const carol = new Peer(network, '10.0.0.4').answerAll();
  await (await call({ Contact: `<${carol.uri}>`, Via: via(at, '10.0.0.4') })).bye();
  await pass(5000);
  expect([carol.got('BYE').length, bob.got('BYE').length]).toEqual([1, 0]);
});

test('a hidden peer that moves is followed by its re-INVITE', async () => {
  const { network, alice, bob, call } = await start(WAN);
  const hidden = { Contact: '<sip:bob@192.168.1.2>' };
  const session = await call(hidden);
  const moved = new Peer(network, '203.0.113.6').answerAll();
  for (const method of ['INVITE', 'ACK']) {
    moved.send(moved.composeAfter(bob.got(200)[0], method, 2, hidden), alice.signalling.advertised);
    await pass(100);
  }
  await session.bye();
  await pass(100);
  expect([moved.got('BYE').length, bob.got('BYE').length]).toEqual([1, 0]);
});

test('maddr takes the place of the host', async () => {
  const { alice, bob } = await start(WAN);
  await alice.call(`sip:bob@nowhere.example;maddr=${WAN}`);
  expect(bob.got('INVITE')).toHaveLength(1);
});

describe('a strict router', () => {
  const routes = [`<sip:sbc@${WAN}>`, '<sip:core.example;lr>'];

  test('gets its own URI first and the target last, also in the ACK for a failure', async () => {
    const { bob, call } = await start(WAN);
    const session = await call({ 'Record-Route': routes, Contact: '<sip:bob@192.0.2.9>' });
    bob.onRequest = (request) => request.text.startsWith('ACK') || bob.reply(request, '488 No');
    await session.invite();
    await pass(200);
    for (const method of ['INVITE', 'ACK']) {
      const [request] = bob.got(method);
      expect(request.startLine).toBe(`${method} sip:sbc@${WAN} SIP/2.0`);
      expect(request.all('Route')).toEqual([routes[1], '<sip:bob@192.0.2.9>']);
    }
  });

  test.each([';lr=on', ';LR'])('is not one that says %s', async (parameter) => {
    const { bob, call } = await start(WAN);
    await (await call({ 'Record-Route': `<sip:${WAN}${parameter}>` })).bye();
    await pass(100);
    expect(bob.got('BYE')[0].startLine).toContain(bob.uri);
  });
});
