import { SessionState } from 'sip.js';
import { describe, expect, test } from 'vitest';
import { Network, pass } from './network.js';
import { Peer } from './peers.js';
import { startPhone } from './phone.js';

const methods = ({ inbox }: Peer) => inbox.map(({ startLine }) => startLine.split(' ')[0]);

test('new requests go to the outbound proxy, and the rest follows Record-Route', async () => {
  const network = new Network();
  const routes = ['<sip:203.0.113.9;lr>', '<sip:edge.example.net:5080;lr;ftag=a>'];
  network.dns.set('edge.example.net', ['203.0.113.8']);
  const proxy = new Peer(network, '203.0.113.7', 5070).answerAll({
    'Record-Route': routes.join(', '),
    Contact: '<sip:bob@192.168.9.9>',
  });
  const edge = new Peer(network, '203.0.113.8', 5080).answerAll();
  const alice = await startPhone(network, { outboundProxy: '203.0.113.7:5070' });
  const { session } = await alice.call('sip:bob@elsewhere.example');
  await session.bye();
  await pass(100);

  expect(methods(proxy)).toEqual(['INVITE']);
  expect(proxy.inbox[0].all('Route')).toEqual(['<sip:203.0.113.7:5070;lr>']);
  expect(methods(edge)).toEqual(['ACK', 'BYE']);
  expect(edge.inbox[1].startLine).toBe('BYE sip:bob@192.168.9.9 SIP/2.0');
  expect(edge.inbox[1].all('Route')).toEqual(routes.toReversed());
});

test('a call within our own domain goes to the registrar', async () => {
  const network = new Network();
  const registrar = new Peer(network, '203.0.113.7', 5080).answerAll();
  const alice = await startPhone(network, { registrar: '203.0.113.7:5080' });
  await alice.call('sip:bob@Example.ORG');
  expect(methods(registrar)).toEqual(['INVITE', 'ACK']);
});

describe('a domain with two servers', () => {
  async function twoServers() {
    const network = new Network();
    network.srv.set('_sip._udp.example.net', [
      { name: 'b.example.net', port: 5062, priority: 2, weight: 1 },
      { name: 'a.example.net', port: 5061, priority: 1, weight: 1 },
    ]);
    network.dns.set('a.example.net', ['203.0.113.7']).set('b.example.net', ['203.0.113.8']);
    const first = new Peer(network, '203.0.113.7', 5061);
    const second = new Peer(network, '203.0.113.8', 5062).answerAll();
    const alice = await startPhone(network);
    return { network, first, second, call: () => alice.call('sip:bob@example.net') };
  }

  test('is called at the one with the better priority', async () => {
    const { first, second, call } = await twoServers();
    first.answerAll();
    await call();
    expect([methods(first), methods(second)]).toEqual([['INVITE', 'ACK'], []]);
  });

  test('a silent one costs the first call 3.5 s, and later calls nothing', async () => {
    const { first, second, call } = await twoServers();
    const { session } = await call();
    await pass(3500);
    expect(session.state).toBe(SessionState.Established);
    expect(second.inbox[0].branch).not.toBe(first.inbox[0].branch);

    await pass(60_000);
    expect((await call()).session.state).toBe(SessionState.Established);
    expect(first.inbox).toHaveLength(3);
  });

  test('a 503 is acknowledged, and the call goes to the other', async () => {
    const { first, call } = await twoServers();
    const { session, rejections } = await call();
    first.reply(first.inbox[0], '503 Service Unavailable');
    await pass(100);
    expect(methods(first)).toEqual(['INVITE', 'ACK']);
    expect([session.state, rejections]).toEqual([SessionState.Established, []]);
  });

  test('one without a route is skipped at once', async () => {
    const { network, call } = await twoServers();
    network.unreachable.add('203.0.113.7');
    expect((await call()).session.state).toBe(SessionState.Established);
  });

  test('a CANCEL goes to the one that has the INVITE', async () => {
    const { first, second, call } = await twoServers();
    second.onRequest = (request) => second.reply(request, '180 Ringing');
    const { session } = await call();
    await pass(3500);
    await session.cancel();
    await pass(100);
    expect(first.got('CANCEL')).toEqual([]);
    expect(second.got('CANCEL')[0].header('Via')).toBe(second.got('INVITE')[0].header('Via'));
  });

  test('is still called while DNS is down, and followed when it moves', async () => {
    const { network, first, call } = await twoServers();
    first.answerAll();
    await call();
    network.dns.clear();
    await pass(60_000);
    expect((await call()).session.state).toBe(SessionState.Established);

    const moved = new Peer(network, '203.0.113.9', 5061).answerAll();
    network.dns.set('a.example.net', ['203.0.113.9']);
    await pass(60_000);
    await call();
    await call();
    expect(moved.got('INVITE')).not.toEqual([]);
  });
});

test.each([
  ['a name that DNS does not know', 'sip:bob@unknown.example'],
  ['an address without a route', 'sip:bob@203.0.113.66'],
  ['the other IP version', 'sip:bob@[2001:db8::5]'],
  ['a URI that asks for WebSocket', 'sip:bob@203.0.113.5;transport=ws'],
])('a call to %s fails at once, and the next one works', async (_, uri) => {
  const network = new Network();
  network.unreachable.add('203.0.113.66');
  const bob = new Peer(network, '203.0.113.5').answerAll();
  const alice = await startPhone(network);

  expect((await alice.call(uri)).rejections).toEqual([503]);
  expect(alice.warnings).toEqual(['INVITE not sent']);
  expect(bob.inbox).toEqual([]);
  expect((await alice.call(bob.uri)).session.state).toBe(SessionState.Established);
});
