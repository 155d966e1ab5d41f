import { SessionState } from 'sip.js';
import { describe, expect, test } from 'vitest';
import { formatEndpoint } from '../../../lib/index.js';
import { at, Network, PRIVATE, PUBLIC, pass } from './network.js';
import { Peer, Registrar } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const REGISTRAR = '203.0.113.7';

/** Alice behind a NAT that lets everyone in, her registrar, and a stranger. */
async function setUp(options: PhoneOptions = {}) {
  const network = new Network({ filtering: 'eif', preservesPorts: true });
  const registrar = new Registrar(network, REGISTRAR);
  const stunServers = [network.addStunServer('203.0.113.1')];
  const alice = await startPhone(network, { registrar: REGISTRAR, stunServers, ...options });
  const send = (peer: Peer, method: string, user = 'alice') =>
    peer.send(peer.compose(method).replace('sip:alice', `sip:${user}`), at(PUBLIC));
  const rings = async (peer: Peer, user?: string) => {
    const before = alice.rings.length;
    send(peer, 'INVITE', user);
    await pass(100);
    return alice.rings.length > before;
  };
  return { network, registrar, alice, send, rings, stranger: new Peer(network, '192.0.2.66') };
}

async function registered(options?: PhoneOptions) {
  const scene = await setUp(options);
  await scene.alice.register();
  return scene;
}

describe('a registrar that restarts gets the binding back', () => {
  test.each<[string, number, (scene: Awaited<ReturnType<typeof setUp>>) => unknown]>([
    [
      'was away for a keep-alive',
      4000,
      async ({ registrar }) => {
        registrar.isUp = false;
        await pass(2000);
        registrar.isUp = true;
      },
    ],
    [
      'answers the keep-alive with another status',
      2000,
      ({ registrar }) => Object.assign(registrar.behaviour, { optionsAnswer: ['403 Who'] }),
    ],
    [
      'names other software',
      2000,
      ({ registrar: { behaviour } }) =>
        Object.assign(behaviour, { optionsAnswer: ['200 OK', { Server: 'v2' }] }),
    ],
    [
      'refuses our call',
      200,
      ({ registrar, alice }) => {
        registrar.behaviour.others = ['403 Not Registered'];
        return alice.call('sip:bob@example.org');
      },
    ],
  ])('if it %s, within %d ms', async (_, time, sign) => {
    const scene = await registered();
    await pass(29_000);
    scene.registrar.forget();
    await sign(scene);
    await pass(time);
    expect(scene.registrar.bindings).toHaveLength(1);
  });

  test.each([undefined, 3_600_000])(
    'in two minutes without a sign, at expires %s',
    async (expires) => {
      const { registrar } = await registered({ expires });
      registrar.forget();
      await pass(120_000);
      expect(registrar.bindings).toHaveLength(1);
    },
  );
});

test('an old binding that a crash has brought back, and that blocks ours, is removed', async () => {
  const { network, registrar } = await registered();
  network.nat.restart('198.51.100.2');
  await pass(16_000);
  const removal = `@${PUBLIC}:5060;transport=udp>;expires=0`;
  registrar.forget();
  registrar.behaviour.refuses = ({ text }) => (text.includes(removal) ? undefined : ['403 Full']);
  await pass(111_000);
  expect(registrar.bindings).toEqual(['198.51.100.2:5060']);
});

test('a slow link is no sign of a restart', async () => {
  const { network, registrar } = await registered();
  network.link.rtt = 1600;
  await pass(100_000);
  expect(new Set(registrar.accepted.map(({ branch }) => branch)).size).toBeLessThanOrEqual(2);
});

test('expires is what is asked for, and is renewed in time', async () => {
  const { registrar } = await registered({ expires: 60_000 });
  await pass(31_000);
  expect(registrar.accepted.map((each) => each.header('Contact').split(';').at(-1))).toEqual(
    Array(2).fill('expires=60'),
  );
});

describe('a 200 to REGISTER', () => {
  const OURS = `<sip:alice@${PUBLIC}:5060;transport=udp>`;
  async function answeredWith(headers: Record<string, string | string[]>) {
    const scene = await setUp();
    scene.registrar.behaviour.refuses = () => ['200 OK', headers];
    return { ...scene, registers: () => scene.registrar.got('REGISTER').length };
  }

  test.each([
    { Contact: `${OURS};expires=40,<sip:desk#2@a_b.>;expires=2,<tel:+1>;expires=2,*,<>,` },
    { Contact: [`<sip:alice@192.0.2.1>;expires=2`, `"A, b" ${OURS};q=1;Expires="40"`] },
    {
      Contact: [`<sip:alice@${PUBLIC};transport=tcp>;expires=2`, `sip:alice@${PUBLIC};expires=40`],
    },
    { Contact: [`${OURS};expires=0`, `${OURS};expires=40`] },
    { Contact: ['<sip:alice@192.0.2.1>;expires=2', OURS], Expires: '40' },
    { Contact: '<sip:%61lice@192.0.2.1>;expires=40' },
  ])('with %j grants us 40 s', async (headers) => {
    const { alice, registers } = await answeredWith(headers);
    await alice.register();
    await pass(19_000);
    expect(registers()).toBe(2);
    await pass(2000);
    expect(registers()).toBe(4);
  });

  test('that grants no time is no registration', async () => {
    const { alice } = await answeredWith({ Contact: `${OURS};expires=0` });
    await expect(alice.register()).rejects.toThrow('It keeps the binding for 0 seconds.');
  });
});

test.each([
  [false, /\(403 No\). It asked for no password/],
  [true, /\(403 No\). Check the user name and the password/],
])('a 403 blames the password only if one was sent: %s', async (challenges, message) => {
  const { registrar, alice } = await setUp();
  Object.assign(registrar.behaviour, { challenges, refuses: () => ['403 No'] });
  await expect(alice.register()).rejects.toThrow(message);
});

describe("a call to a trunk's number", () => {
  test('rings from the registrar, the proxy and the domain, also without a REGISTER', async () => {
    const options = { registrar: 'sip.example.net', outboundProxy: '203.0.113.8' };
    const { network, rings } = await setUp(options);
    network.dns.set('sip.example.net', [REGISTRAR]).set('edge.example.org', ['203.0.113.9']);
    const record = { name: 'edge.example.org', port: 5060, priority: 1, weight: 1 };
    network.srv.set('_sip._udp.example.org', [record]);
    for (const address of [REGISTRAR, '203.0.113.8', '203.0.113.9']) {
      expect(await rings(new Peer(network, address, 5099), '+1555')).toBe(true);
    }
  });

  test('does not ring from a stranger who names the domain', async () => {
    const { alice, stranger } = await registered();
    const invite = stranger.compose('INVITE', { From: '<sip:1@example.org>;tag=1' });
    stranger.send(invite.replace('sip:alice', 'sip:+1555'), at(PUBLIC));
    await pass(100);
    expect([alice.rings.length, stranger.got(404).length]).toEqual([0, 1]);
  });
});

describe("with acceptCallsFrom: 'registrar'", () => {
  const ONLY = { acceptCallsFrom: 'registrar' } as const;

  test('a stranger gets no answer to anything', async () => {
    const { registrar, alice, send, rings, stranger } = await registered(ONLY);
    for (const method of ['INVITE', 'OPTIONS', 'MESSAGE', 'BYE']) send(stranger, method);
    stranger.send(stranger.compose('INVITE', { CSeq: 'x' }), at(PUBLIC));
    expect(await rings(registrar)).toBe(true);
    expect([alice.rings.length, stranger.inbox]).toEqual([1, []]);
    expect(alice.warnings).toEqual([expect.stringContaining('acceptCallsFrom')]);
  });

  test('one whom we have called may hang up much later, but not call', async () => {
    const { alice, stranger } = await setUp(ONLY);
    const { session } = await alice.call(stranger.answerAll().uri);
    await pass(400_000);
    const [invite] = stranger.got('INVITE');
    const call = { 'Call-ID': invite.header('Call-ID') };
    stranger.send(stranger.compose('INVITE', call), at(PUBLIC));
    stranger.send(stranger.compose('BYE', { ...call, To: invite.header('From') }), at(PUBLIC));
    await pass(100);
    expect([session.state, alice.rings]).toEqual([SessionState.Terminated, []]);
  });
});

describe('by default', () => {
  test('256 ghost calls do not lock the registrar out', async () => {
    const { registrar, alice, send, rings, stranger } = await registered();
    for (let count = 0; count < 280; count++) send(stranger, 'INVITE');
    await pass(100);
    expect([alice.rings.length, stranger.got(503).length]).toEqual([256, 24]);
    expect(await rings(registrar)).toBe(true);
  });

  test("a flood uses up its own budget, not its call's or another stranger's", async () => {
    const { network, alice, send, rings, stranger } = await registered();
    const { session } = await alice.call(stranger.answerAll().uri);
    for (let count = 0; count < 400; count++) send(stranger, 'OPTIONS');
    expect(await rings(new Peer(network, '192.0.2.67'))).toBe(true);
    expect(stranger.got(200)).toHaveLength(300);
    const [invite] = stranger.got('INVITE');
    const dialog = { 'Call-ID': invite.header('Call-ID'), To: invite.header('From') };
    stranger.send(stranger.compose('BYE', dialog), at(PUBLIC));
    await pass(10_000);
    expect([session.state, await rings(stranger)]).toEqual([SessionState.Terminated, true]);
  });
});

test('with all 256 calls ringing, other requests push none of them out', async () => {
  const { registrar, alice, send } = await registered();
  for (let count = 0; count < 256; count++) send(registrar, 'INVITE');
  await pass(100);
  for (const method of ['CANCEL', 'CANCEL']) send(registrar, method);
  await pass(100);
  await alice.rings[0].accept();
  await pass(100);
  expect(registrar.got(200).map((ok) => ok.header('Call-ID'))).toEqual([
    alice.rings[0].request.callId,
  ]);
});

test('a burst of calls leaves at the pace of the answers', async () => {
  const { alice, stranger } = await setUp();
  stranger.answerAll();
  await Promise.all(Array.from({ length: 50 }, () => alice.call(stranger.uri)));
  await pass(100);
  const times = stranger.got('INVITE').map(({ time }) => time);
  expect([times.length, times.filter((time) => time === times[0]).length]).toEqual([50, 16]);
});

describe('publicAddress', () => {
  const contactOf = (peer: Peer) => /@([^;]*)/.exec(peer.got('INVITE')[0].header('Contact'))?.[1];

  test('is what the internet is told without STUN, and the LAN is not', async () => {
    const { network, alice, stranger } = await setUp({ publicAddress: PUBLIC, stunServers: [] });
    const neighbour = new Peer(network, '10.0.0.3');
    for (const peer of [stranger, neighbour]) await alice.call(peer.uri);
    expect([stranger, neighbour].map(contactOf)).toEqual([`${PUBLIC}:5060`, `${PRIVATE}:5060`]);
    expect(formatEndpoint(alice.signalling.advertised)).toBe(`${PUBLIC}:5060`);
  });

  test('outranks what servers see, with a warning', async () => {
    const { registrar, alice } = await registered({ publicAddress: '192.0.2.1' });
    expect(registrar.bindings).toEqual(['192.0.2.1:5060']);
    expect(alice.warnings).toEqual([expect.stringContaining('publicAddress is not the address')]);
  });
});

test("an address that a call's socket sees first moves the binding at once", async () => {
  const { network, registrar, alice } = await registered();
  network.nat.restart('198.51.100.2');
  alice.signalling.publicAddress.report('198.51.100.2');
  await pass(200);
  expect(registrar.bindings).toEqual(['198.51.100.2:5060']);
});
