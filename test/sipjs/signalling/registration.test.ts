import { describe, expect, test, vi } from 'vitest';
import { formatEndpoint } from '../../../lib/index.js';
import type { NatBehaviour } from '../../support/simulated-nat.js';
import { at, Network, PRIVATE, PUBLIC, pass, settled } from './network.js';
import { Registrar, type RegistrarBehaviour } from './peers.js';
import { type PhoneOptions, startPhone } from './phone.js';

const REGISTRAR = '203.0.113.7';
const MOVED = '198.51.100.2';
const INTERVAL = 15_000;
/** The renewals that time alone brings, in case the registrar has restarted unseen. */
const renewalsIn = (duration: number) => Math.floor(duration / 110_000);

interface Scene {
  nat?: NatBehaviour;
  server?: RegistrarBehaviour;
  phone?: PhoneOptions;
}

async function setUp({ nat, server, phone }: Scene = {}) {
  const network = new Network(nat);
  const registrar = new Registrar(network, REGISTRAR, server);
  const stunServers = [network.addStunServer('203.0.113.1')];
  const alice = await startPhone(network, { registrar: REGISTRAR, stunServers, ...phone });

  /** Whether a call to each binding rings. */
  async function rings() {
    const before = alice.rings.length;
    for (const binding of registrar.bindings) {
      const [address, port] = binding?.split(':') ?? [];
      registrar.send(registrar.compose('INVITE'), at(address, Number(port)));
    }
    await pass(100);
    return alice.rings.length > before;
  }
  /** Where the last REGISTER really came from. */
  const source = () => formatEndpoint(registrar.got('REGISTER').at(-1)?.from ?? at('none'));
  return { network, registrar, alice, rings, source };
}

async function registered(scene?: Scene) {
  const parts = await setUp(scene);
  await parts.alice.register();
  return parts;
}

describe.each([
  ['a cone NAT', { nat: { mapping: 'eim' } }],
  ['a symmetric NAT', { nat: { mapping: 'apdm' } }],
  ['a NAT, without STUN', { nat: { mapping: 'apdm' }, phone: { stunServers: [] } }],
] satisfies [string, Scene][])('behind %s', (_, scene: Scene) => {
  test('one REGISTER binds the endpoint that the registrar sees', async () => {
    const { registrar, alice, source } = await registered(scene);
    expect(registrar.accepted.map((request) => request.all('Contact'))).toEqual([
      [`<sip:alice@${source()};transport=udp>;expires=600`],
    ]);
    expect(formatEndpoint(alice.signalling.advertised)).toBe(source());
    expect(alice.signalling.local).toEqual(at(PRIVATE));
  });

  test('a call rings after 2 idle minutes, with mappings that last 20 s', async () => {
    const { registrar, rings } = await registered({
      ...scene,
      nat: { ...scene.nat, lifetime: 20_000 },
    });
    await pass(120_000);
    expect(await rings()).toBe(true);
    expect(registrar.accepted).toHaveLength(1 + renewalsIn(120_000));
  });

  test('a new address brings one REGISTER, which also removes the old binding', async () => {
    const { network, registrar, alice, rings, source } = await registered(scene);
    alice.events.length = 0;
    network.nat.restart(MOVED);
    await pass(INTERVAL + 100);
    expect(registrar.bindings).toEqual([source()]);
    expect(source()).toContain(MOVED);
    expect(await rings()).toBe(true);

    await pass(4 * INTERVAL);
    expect(registrar.accepted).toHaveLength(2);
    expect(alice.events).toEqual([`change ${source()}`]);
  });
});

test('each of many moves between the same two addresses is followed', async () => {
  const { network, registrar } = await registered({ nat: { preservesPorts: true } });
  for (let move = 1; move <= 12; move++) {
    const address = move % 2 ? MOVED : PUBLIC;
    network.nat.restart(address);
    await pass(INTERVAL + 500);
    expect(registrar.bindings).toEqual([`${address}:5060`]);
    expect(registrar.accepted).toHaveLength(move + 1);
  }
});

test('a re-INVITE through the registrar carries the endpoint that it sees now', async () => {
  const { network, registrar, alice } = await registered({ nat: { mapping: 'apdm' } });
  registrar.answerAll();
  const { session } = await alice.call('sip:bob@example.org');
  network.nat.restart(MOVED);
  await session.invite();
  await pass(100);
  const [, reinvite] = registrar.got('INVITE');
  expect(reinvite.header('Contact')).toContain(`@${MOVED}:${reinvite.from.port};`);
});

describe('a registrar that', () => {
  test('does not challenge is corrected by a second REGISTER', async () => {
    const { registrar, source } = await registered({
      nat: { mapping: 'apdm' },
      server: { challenges: false },
    });
    expect(registrar.accepted).toHaveLength(2);
    expect(registrar.bindings).toEqual([source()]);
  });

  test.each([
    ['reports nothing', ''],
    ['reports no port', `;received=${PUBLIC}`],
    ['reports nonsense', ';received=::1;rport=0'],
  ])('%s gets what STUN says', async (_, report) => {
    const { registrar, source } = await registered({ server: { reports: () => report } });
    expect(registrar.bindings).toEqual([source()]);
  });

  test('ignores OPTIONS gets CRLF, and is told of a move that STUN sees', async () => {
    const { network, registrar, rings, source } = await registered({
      nat: { mapping: 'apdm', lifetime: 20_000 },
      server: { answersOptions: false },
    });
    await pass(300_000);
    expect(new Set(registrar.got('OPTIONS').map(({ branch }) => branch)).size).toBeLessThanOrEqual(
      3,
    );
    expect([await rings(), registrar.accepted.length]).toEqual([true, 1 + renewalsIn(300_000)]);

    network.nat.restart(MOVED);
    await pass(INTERVAL + 100);
    expect(source()).toContain(MOVED);
    expect([registrar.bindings, registrar.accepted.length]).toEqual([
      [source()],
      2 + renewalsIn(300_000),
    ]);
  });

  test('grants less is renewed in time', async () => {
    const { registrar } = await registered({ server: { grants: 30 } });
    for (let second = 0; second < 100; second++) {
      await pass(1000);
      expect(registrar.bindings).toHaveLength(1);
    }
    expect(registrar.accepted).toHaveLength(7);
  });

  test('wants more gets its minimum', async () => {
    const { registrar } = await registered({
      server: {
        refuses: ({ text }) =>
          text.includes('expires=600') ? ['423 Too Brief', { 'Min-Expires': '1800' }] : undefined,
      },
    });
    expect(registrar.accepted[0].header('Contact')).toMatch(/;expires=1800$/);
  });

  test('takes one Contact at a time still learns the new one', async () => {
    const { network, rings } = await registered({
      server: { refuses: (request) => (request.all('Contact')[1] ? ['400 Bad'] : undefined) },
    });
    network.nat.restart(MOVED);
    await pass(INTERVAL + 200);
    expect(await rings()).toBe(true);
  });

  test('restarts gets the binding back within an interval', async () => {
    const { registrar, alice, rings } = await registered();
    registrar.isUp = false;
    registrar.forget();
    await pass(3_600_000);
    expect(new Set(alice.events)).toEqual(new Set(['lost TIMEOUT']));
    expect(alice.events.length).toBeLessThan(30);

    registrar.isUp = true;
    await pass(INTERVAL + 100);
    expect(await rings()).toBe(true);
  });

  test('says when to come back is left alone until then', async () => {
    const { registrar } = await registered({ server: { grants: 30 } });
    registrar.behaviour.refuses = () => ['503 Busy', { 'Retry-After': '120 (upgrade)' }];
    await pass(20_000);
    registrar.behaviour.refuses = undefined;
    await pass(110_000);
    expect(registrar.accepted).toHaveLength(1);
    await pass(10_000);
    expect(registrar.accepted).toHaveLength(2);
  });

  test('dies is replaced by the next of its domain', async () => {
    const { network, registrar, alice } = await setUp({
      nat: { mapping: 'apdm' },
      phone: { registrar: undefined },
    });
    const spare = new Registrar(network, '203.0.113.8');
    network.dns.set('example.org', [REGISTRAR, '203.0.113.8']);
    await alice.register();
    registrar.isUp = false;
    await pass(6 * INTERVAL);
    expect(spare.bindings).toEqual([formatEndpoint(spare.inbox[0].from)]);
    expect(spare.accepted).toHaveLength(1);
  });

  test('is on our LAN gets the local endpoint, whatever STUN says', async () => {
    const { network, alice } = await setUp({ phone: { registrar: '10.0.0.9' } });
    const pbx = new Registrar(network, '10.0.0.9');
    await alice.register();
    expect(pbx.bindings).toEqual([`${PRIVATE}:5060`]);
  });
});

describe('there is no loop of registrations when', () => {
  const registersIn = async (registrar: Registrar, duration: number) => {
    const before = registrar.accepted.length;
    await pass(duration);
    return registrar.accepted.length - before;
  };
  const reportOf = (port: number) => `;received=${PUBLIC};rport=${port}`;

  test('STUN and the registrar disagree, and STUN keeps changing its mind', async () => {
    const { network, registrar, alice } = await registered();
    let answers = 0;
    network.addStunServer('203.0.113.1', () => at('192.0.2.99', 1000 + (answers++ % 2)));
    expect(await registersIn(registrar, 300_000)).toBe(renewalsIn(300_000));
    expect(answers).toBeGreaterThan(15);
    expect(alice.events).toEqual([]);
  });

  test('two servers behind one address take turns, and disagree', async () => {
    let turn = 0;
    const { registrar } = await registered({
      server: { reports: () => reportOf(1000 + (turn++ % 2)) },
    });
    expect(await registersIn(registrar, 300_000)).toBe(renewalsIn(300_000));
  });

  test('one server answers OPTIONS and another REGISTER, and they disagree', async () => {
    const { registrar } = await registered({
      server: { reports: ({ text }) => reportOf(text.startsWith('OPTIONS') ? 1000 : 2000) },
    });
    expect(await registersIn(registrar, 300_000)).toBe(1 + renewalsIn(300_000));
  });

  test('every answer names another port: a round is two requests, once an interval', async () => {
    let port = 1000;
    const { registrar } = await registered({ server: { reports: () => reportOf(port++) } });
    expect(await registersIn(registrar, 10 * INTERVAL)).toBeLessThanOrEqual(20);
  });

  test('an ALG rewrites the public address back to the private one', async () => {
    const { network, registrar, alice, rings, source } = await setUp({ server: { grants: 120 } });
    const mapped = alice.signalling.advertised;
    network.meddle = (packet, to) => {
      if (to.address !== PRIVATE || !packet.includes('SIP/2.0')) return [packet];
      const text = `${packet}`.replaceAll(PUBLIC, PRIVATE).replaceAll(`${mapped.port}`, '5060');
      return [Buffer.from(text)];
    };
    await alice.register();

    expect(await registersIn(registrar, 290_000)).toBe(4);
    expect(registrar.bindings).toEqual([source()]);
    expect(alice.signalling.advertised).toEqual(mapped);
    expect(alice.warnings).toEqual([expect.stringContaining('turn off its SIP ALG')]);
    expect(await rings()).toBe(true);
  });
});

describe('register rejects, and then stays quiet,', () => {
  const challenge = { 'WWW-Authenticate': 'Digest realm="example.org", nonce="again"' };
  const refusing = (status: string): Scene => ({ server: { refuses: () => [status, challenge] } });

  test.each([
    ['a wrong password', refusing('401 Unauthorized'), 'AUTH_FAILED', /401.*and the password/],
    [
      'no password',
      { ...refusing('401 Unauthorized'), phone: { password: undefined } },
      'AUTH_FAILED',
      /needs a password/,
    ],
    [
      'an unknown user',
      refusing('404 Not Found'),
      'REGISTRATION_REFUSED',
      /203.0.113.7 refused sip:alice@example.org \(404 Not Found\)/,
    ],
    ['a dead server', { phone: { registrar: '203.0.113.9' } }, 'TIMEOUT', /203.0.113.9 in 32s/],
    ['an unknown name', { phone: { registrar: 'typo.example' } }, 'DNS_FAILED', /typo.example/],
    ['no route', { phone: { registrar: '203.0.113.66' } }, 'SOCKET_FAILED', /ENETUNREACH/],
  ])('for %s', async (_, scene, code, message) => {
    const { network, registrar, alice } = await setUp(scene);
    network.unreachable.add('203.0.113.66');
    await expect(alice.register()).rejects.toMatchObject({
      name: 'StunmuxError',
      code,
      message: expect.stringMatching(message),
    });
    const heard = registrar.inbox.length;
    await pass(120_000);
    expect([registrar.inbox.length, alice.events]).toEqual([heard, []]);
  });
});

describe('close', () => {
  test('removes the binding', async () => {
    const { network, registrar, alice } = await registered();
    await settled(alice.signalling.close());
    expect([registrar.bindings, network.openSockets, vi.getTimerCount()]).toEqual([[], 0, 0]);
  });

  test('removes a binding that was still being made', async () => {
    const { registrar, alice } = await setUp();
    const registering = alice.signalling.register();
    await pass(5);
    await settled(alice.signalling.close());
    await registering;
    expect([registrar.accepted.length, registrar.bindings, vi.getTimerCount()]).toEqual([2, [], 0]);
  });

  test('waits 2 s for a dead registrar, and ends a register that is under way', async () => {
    const { alice } = await setUp({ phone: { registrar: '203.0.113.9' } });
    const outcome = alice.signalling.register().catch(({ code }) => code);
    const began = performance.now();
    await settled(alice.signalling.close());
    expect([performance.now() - began, await outcome]).toEqual([2000, 'CLOSED']);
    expect(vi.getTimerCount()).toBe(0);
  });
});
