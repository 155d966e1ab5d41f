import { SessionState } from 'sip.js';
import { describe, expect, test, vi } from 'vitest';
import { formatEndpoint } from '../../../lib/index.js';
import { at, Network, PUBLIC, pass, settled } from './network.js';
import { Peer, Registrar } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const SERVER = '203.0.113.7';
const TLS = { transport: 'tls' } as const;

/** Alice behind a symmetric NAT, and a registrar that takes UDP, TCP and TLS and answers calls. */
async function setUp(options: PhoneOptions = {}) {
  const network = new Network({ mapping: 'apdm' });
  network.dns.set('example.org', [SERVER]);
  const stunServers = [network.addStunServer('203.0.113.1')];
  const server = new Registrar(network, SERVER, { others: ['200 OK'] }).listen().listen(5061);
  const alice = await startPhone(network, { stunServers, ...options });
  /** Whether the one binding names the one connection. */
  const isBound = () =>
    `${server.bindings}` === `${server.connections.map(({ from }) => formatEndpoint(from))}`;
  return { network, server, alice, isBound };
}

async function registered(options: PhoneOptions = { transport: 'tcp' }) {
  const scene = await setUp(options);
  await scene.alice.register();
  return scene;
}

describe.each([
  ['TCP', { transport: 'tcp' }],
  ['TCP', { registrar: 'example.org;transport=TCP' }],
  ['TLS', TLS],
  ['TLS', { uri: 'sips:alice@example.org' }],
  ['TLS', { outboundProxy: 'sips:example.org' }],
] as const)('over %s, by %j,', (protocol, options) => {
  test('one connection carries the registration and calls both ways', async () => {
    const { server, alice } = await registered(options);
    const [connection] = server.connections;
    const source = formatEndpoint(connection.from);
    const contact = `alice@${source};transport=${protocol.toLowerCase()}`;
    expect(server.accepted.map((each) => each.header('Contact'))).toEqual([
      expect.stringContaining(contact),
    ]);
    expect(connection.tls?.host).toBe(protocol === 'TLS' ? 'example.org' : undefined);

    await (await alice.call('sip:bob@example.org')).session.bye();
    connection.write(server.compose('INVITE'));
    await pass(100);
    expect(server.got('INVITE')[0].header('Via')).toContain(`SIP/2.0/${protocol} ${source};`);
    expect(server.got('INVITE')[0].header('Contact')).toContain(contact);
    expect(server.got(180)[0].header('Contact')).toContain(contact);
    expect([server.got('ACK').length, server.got('BYE').length]).toEqual([1, 1]);
    expect(new Set(server.inbox.map((each) => each.connection))).toEqual(new Set([connection]));
  });
});

test('nothing is retransmitted on a connection', async () => {
  const { server, alice } = await registered();
  server.behaviour.others = undefined;
  const { rejections } = await alice.call('sip:bob@example.org');
  server.connections[0].write(server.compose('INVITE'));
  await pass(100);
  await alice.rings[0].reject();
  await pass(33_000);
  expect([server.got('INVITE').length, server.got(480).length, rejections]).toEqual([1, 1, [408]]);
});

test('messages may be split or joined at any byte', async () => {
  const { server, alice } = await registered();
  const text = `${server.compose('INVITE')}\r\n${server.compose('INVITE')}`;
  for (const byte of Buffer.from(text)) server.connections[0].write(Buffer.of(byte));
  server.connections[0].write(server.compose('INVITE') + server.compose('INVITE'));
  await pass(100);
  expect(alice.rings).toHaveLength(4);
});

test('a re-INVITE that overtakes the ACK is taken, though nobody repeats it', async () => {
  const { server } = await registered({ transport: 'tcp', onInvite: (call) => call.accept() });
  const [connection] = server.connections;
  connection.write(server.compose('INVITE'));
  await pass(100);
  const [answer] = server.got(200);
  connection.write(
    server.composeAfter(answer, 'INVITE', 2) + server.composeAfter(answer, 'ACK', 1),
  );
  await pass(600);
  expect(server.got(200).map((ok) => ok.header('CSeq'))).toEqual(['1 INVITE', '2 INVITE']);
});

test('a direct call first asks how its connection looks, which is closed once idle', async () => {
  const { network, alice } = await setUp();
  const bob = new Peer(network, '203.0.113.5').listen().answerAll();
  const { session } = await alice.call(`${bob.uri};transport=tcp`);
  const [invite] = bob.got('INVITE');
  expect(invite.header('Contact')).toContain(`@${formatEndpoint(invite.from)};transport=tcp`);
  await pass(300_000);
  expect(bob.connections).toEqual([invite.connection]);
  await session.bye();
  await pass(130_000);
  expect([bob.got('BYE').length, bob.connections]).toEqual([1, []]);
});

describe('keep-alive', () => {
  test('pings at each interval, and answers a ping once', async () => {
    const { server } = await registered();
    await pass(50_000);
    server.connections[0].write('\r\n\r\n'.repeat(100));
    await pass(100);
    const lineEnds = server.inbox.map(({ text }) => text).filter((text) => !text.trim());
    expect(lineEnds).toEqual([...Array(3).fill('\r\n\r\n'), '\r\n']);
  });

  test('a server that answers neither pings nor OPTIONS keeps its connection', async () => {
    const { server } = await registered();
    server.answersPings = false;
    server.behaviour.answersOptions = false;
    await pass(300_000);
    expect(server.connects).toHaveLength(1);
  });

  test.each([
    ['a missing pong', { stunServers: [] }, true, 26_000],
    ['unanswered OPTIONS', { stunServers: [] }, false, 48_000],
    ['STUN', {}, false, 18_000],
  ])('a connection that dies in silence is noticed by %s', async (_, options, pongs, time) => {
    const { network, server } = await registered({ transport: 'tcp', ...options });
    server.answersPings = pongs;
    await pass(16_000);
    network.nat.restart('198.51.100.2');
    await pass(time);
    expect(server.bindings).toEqual([formatEndpoint(server.connections[1].from)]);
  });
});

describe('when the connection is cut', () => {
  test('the phone registers again within a second, and the old binding goes', async () => {
    const { server, alice, isBound } = await registered();
    server.cutConnections();
    await pass(1000);
    expect([isBound(), server.accepted.length]).toEqual([true, 2]);
    expect(alice.warnings).toEqual(['SIP connection lost']);
  });

  test('it backs off while the server is away, and says that it is lost', async () => {
    const { server, alice, isBound } = await registered();
    server.refusesConnections = true;
    server.cutConnections();
    await pass(600_000);
    expect(alice.events).toContain('lost SOCKET_FAILED');
    expect(server.connects.filter((time) => time > 300_000).length).toBeLessThan(35);
    server.refusesConnections = false;
    await pass(31_000);
    expect(isBound()).toBe(true);
  });

  test('a server that closes at each request draws no storm', async () => {
    const { server } = await registered();
    server.onRequest = () => server.cutConnections();
    server.cutConnections();
    await pass(300_000);
    expect(server.connects.length).toBeLessThan(150);
  });

  test('a BYE waits for the server to come back', async () => {
    const { server, alice } = await registered();
    const { session } = await alice.call('sip:bob@example.org');
    server.refusesConnections = true;
    server.cutConnections();
    await pass(50);
    await session.bye();
    await pass(5000);
    server.refusesConnections = false;
    await pass(5000);
    expect(server.got('BYE')).toHaveLength(1);
  });

  test('a call that rings here is answered on the new connection', async () => {
    const { server, alice } = await registered();
    server.connections[0].write(server.compose('INVITE'));
    await pass(100);
    server.cutConnections();
    await pass(20);
    await alice.rings[0].accept();
    await pass(200);
    const [ok] = server.got(200);
    expect(ok.header('Contact')).toContain(`@${formatEndpoint(server.connections[0].from)};`);
  });

  test('a call that rings there does not ring twice, or for ever', async () => {
    const { server, alice } = await registered();
    server.behaviour.others = ['180 Ringing'];
    const { rejections } = await alice.call('sip:bob@example.org');
    server.cutConnections();
    await pass(33_000);
    expect([server.got('INVITE').length, rejections]).toEqual([1, [408]]);
  });

  test.each([
    ['sends headers without end', (write: (text: string) => void) => write('a'.repeat(20_000))],
    ['announces a huge body', (write) => write('X y SIP/2.0\r\nl: 99999999\r\n\r\n')],
  ])('by us, as the server %s, another is made', async (_, misbehave) => {
    const { server, isBound } = await registered();
    misbehave(server.connections[0].write);
    await pass(1000);
    expect([server.connects.length, isBound()]).toEqual([2, true]);
  });

  test('by us, as the server asks much and never reads, another is made', async () => {
    const { server, isBound } = await registered();
    const [connection] = server.connections;
    connection.isReading = false;
    const request = server.compose('OPTIONS', { From: `"${'x'.repeat(4000)}" <sip:b@b>;tag=1` });
    connection.write(request);
    await pass(100);
    connection.write(request.repeat(300));
    await pass(1000);
    expect([server.connects.length, isBound()]).toEqual([2, true]);
  });
});

describe('with no transport named', () => {
  test('4 s of silence over UDP bring TCP, which then stays', async () => {
    const { server, alice, isBound } = await setUp();
    server.ignoresUdp = true;
    const began = performance.now();
    await alice.register();
    expect(performance.now() - began).toBeGreaterThan(4000);
    expect(performance.now() - began).toBeLessThan(4200);
    expect([isBound(), server.accepted.length]).toEqual([true, 1]);
    expect((await alice.call('sip:bob@example.org')).session.state).toBe(SessionState.Established);
    expect(alice.warnings).toEqual([expect.stringContaining('SIP now goes over TCP')]);
  });

  test('UDP that is blocked later brings TCP within a minute', async () => {
    const { server, isBound } = await registered({});
    await pass(16_000);
    server.ignoresUdp = true;
    await pass(60_000);
    expect(isBound()).toBe(true);
  });

  test('a request that a proxy is slow to answer is not sent again by TCP', async () => {
    const { server, alice } = await registered({});
    const { session } = await alice.call('sip:bob@example.org');
    server.behaviour.others = undefined;
    await session.info();
    await pass(10_000);
    expect(server.connects).toEqual([]);
  });

  const LARGE = { extraHeaders: [`Subject: ${'x'.repeat(1000)}`] };

  test('a large request goes by TCP, and its Contact stays with UDP', async () => {
    const { server, alice } = await registered({});
    const { session } = await alice.call('sip:bob@example.org', LARGE);
    const [invite] = server.got('INVITE');
    expect(invite.header('Via')).toContain('SIP/2.0/TCP');
    expect(invite.header('Contact')).toContain(`@${server.bindings[0]};transport=udp`);
    expect(session.state).toBe(SessionState.Established);
  });

  test.each([
    ['refuses', 0],
    ['ignores', 500],
  ])('it goes by UDP to a server that %s TCP, %d ms late and only once', async (how, delay) => {
    const { network, alice } = await setUp();
    const bob = new Peer(network, '203.0.113.5').answerAll();
    if (how === 'refuses') bob.listen().refusesConnections = true;
    for (const expected of [delay, 0]) {
      const began = performance.now();
      await alice.call(bob.uri, LARGE);
      await pass(1000);
      const late = (bob.got('INVITE').at(-1)?.time ?? Infinity) - began - expected;
      expect(late).toBeGreaterThan(0);
      expect(late).toBeLessThan(50);
    }
  });

  test.each(['closes', 'is silent'])('it goes by UDP if a connection then %s', async (how) => {
    const { network, server, alice } = await registered({});
    network.accept(server.endpoint, (connection) => {
      connection.onData = () => how === 'closes' && connection.close();
    });
    const { session } = await alice.call('sip:bob@example.org', LARGE);
    await pass(how === 'closes' ? 500 : 3500);
    expect(session.state).toBe(SessionState.Established);
  });

  test("'udp' by name never tries TCP", async () => {
    const { server, alice } = await setUp({ transport: 'udp' });
    server.ignoresUdp = true;
    await alice.call('sip:bob@example.org', LARGE);
    await expect(alice.register()).rejects.toThrow(/takes SIP over UDP\.$/);
    expect(server.connects).toEqual([]);
  });
});

describe('a phone that asked for TLS', () => {
  test.each([
    ['ERR_TLS_CERT_ALTNAME_INVALID', 'tls.servername'],
    ['DEPTH_ZERO_SELF_SIGNED_CERT', 'tls.ca'],
    ['CERT_HAS_EXPIRED', "this host's clock"],
    ['ECONNREFUSED', 'takes SIP over TLS'],
  ])('tries nothing else after %s, and names the fix', async (code, fix) => {
    const { network, server, alice } = await setUp(TLS);
    network.accept(at(SERVER, 5061), () => {
      throw Object.assign(new Error(code), { code });
    });
    await expect(alice.register()).rejects.toMatchObject({
      code: 'SOCKET_FAILED',
      message: expect.stringMatching(`^TLS to ${SERVER}:5061 failed: ${code}.*${fix}`),
    });
    await pass(60_000);
    expect([server.inbox, server.connects]).toEqual([[], []]);
  });

  test('neither sends nor takes SIP in the clear, whatever a URI says', async () => {
    const { network, server, alice } = await registered(TLS);
    const neighbour = new Peer(network, '10.0.0.3').listen().answerAll();
    neighbour.send(neighbour.compose('INVITE'), alice.signalling.local);
    expect((await alice.call(`${neighbour.uri};transport=udp`)).rejections).toEqual([503]);
    server.behaviour.others = ['200 OK', { Contact: `<${neighbour.uri};transport=tcp>` }];
    await (await alice.call('sip:bob@example.org')).session.bye();
    await pass(100);
    expect([alice.rings, neighbour.inbox, server.got('BYE').length]).toEqual([[], [], 1]);
  });

  test("checks the provider's certificate, and no other, for tls.servername", async () => {
    const { network, server, alice } = await registered({ ...TLS, tls: { servername: 'x.test' } });
    const bob = new Peer(network, '203.0.113.5', 5061).listen().answerAll();
    await alice.call('sip:bob@203.0.113.5');
    expect(server.connections[0].tls?.servername).toBe('x.test');
    expect(bob.connections[0].tls).toEqual({ host: '203.0.113.5' });
  });
});

test('a call to a sips: address goes by TLS, with a sips: Contact', async () => {
  const { server, alice } = await registered({});
  await alice.call('sips:bob@example.org');
  await pass(100);
  const [invite] = server.got('INVITE');
  expect(invite.connection?.tls).toBeDefined();
  expect(invite.header('Contact')).toContain(`<sips:alice@${PUBLIC}:`);
});

test.each([
  ['is registered', () => {}],
  ['waits to reconnect', (server: Registrar) => server.cutConnections()],
  [
    'has a server that does not read',
    (server) => Object.assign(server.connections[0], { isReading: false }),
  ],
  ['is connecting', (_, alice) => alice.call('sip:bob@203.0.113.9')],
])('close leaves nothing within 2 s when the phone %s', async (_, prepare) => {
  const { network, server, alice } = await registered();
  await prepare(server, alice);
  await pass(20);
  const began = performance.now();
  await settled(alice.signalling.close());
  expect(performance.now() - began).toBeLessThanOrEqual(2000);
  await pass(10);
  expect([network.openSockets, vi.getTimerCount()]).toEqual([0, 0]);
});
