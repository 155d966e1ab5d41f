import { describe, expect, test } from 'vitest';
import { formatEndpoint, type GatewayOptions, type PortMapping } from '../../lib/index.js';
import { seededRandom } from '../support/random.js';
import { Lan } from './lan.js';
import type { RouterBehaviour } from './router.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const NOTHING = { timers: 0, sockets: 0 };

function eventsOf(mapping: PortMapping) {
  const events: string[] = [];
  mapping.on('change', (external) => events.push(formatEndpoint(external)));
  mapping.on('lost', (error) => events.push(error.code));
  return events;
}

async function setUp(options: GatewayOptions, behaviour: RouterBehaviour = {}) {
  const lan = new Lan(behaviour);
  const gateway = await lan.find(options);
  const map = (port = 5060, more = {}) => gateway.map({ port, protocol: 'udp', ...more });
  const mapMany = (count: number) =>
    Promise.all(Array.from({ length: count }, (_, n) => map(20_000 + n)));
  return { lan, clock: lan.clock, router: lan.router, gateway, map, mapMany };
}

describe.each(['pcp', 'natpmp', 'upnp'] as const)('by %s', (via) => {
  test('maps UDP and TCP, lists the mappings, and deletes them on close', async () => {
    const { lan, router, gateway, map } = await setUp({ via });
    const announced: PortMapping[] = [];
    gateway.on('mapping', (mapping) => announced.push(mapping));
    const udp = await map(5060, { localAddress: '0.0.0.0' });
    const tcp = await map(5060, { protocol: 'tcp', externalPort: 7, localAddress: '192.168.1.3' });

    expect(udp).toMatchObject({ via, isPublic: true, local: { address: lan.host, port: 5060 } });
    expect(tcp.external).toEqual({ address: '203.0.113.1', port: 7, family: 'IPv4' });
    expect(router.rows).toMatchObject([
      { protocol: 'udp', client: lan.host, port: 5060, externalPort: 5060 },
      { protocol: 'tcp', client: '192.168.1.3', port: 5060, externalPort: 7 },
    ]);
    expect(announced.map(({ protocol }) => protocol)).toEqual(['udp', 'tcp']);
    await expect(map()).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' });

    await udp.close();
    expect(gateway.mappings.map(({ protocol }) => protocol)).toEqual(['tcp']);
    await gateway.close();
    expect([tcp.status, router.rows, lan.held, lan.warnings]).toEqual(['closed', [], NOTHING, []]);
    await expect(map()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test('tells the external address without leaving a mapping, and follows it', async () => {
    const { clock, router, gateway } = await setUp({ via });
    const changes: string[][] = [];
    gateway.on('change', (...change) => changes.push(change));
    expect(await gateway.externalAddress()).toBe('203.0.113.1');
    router.behaviour.external = '203.0.113.2';
    await clock.advance(MINUTE);
    expect([changes, router.rows]).toEqual([[['203.0.113.2', '203.0.113.1']], []]);
  });

  test('reports the port that it got when the wanted one is taken', async () => {
    const { router, map } = await setUp({ via });
    router.occupy(5060);
    const { external } = await map();
    expect(external.port).not.toBe(5060);
    expect(router.rows.map(({ externalPort }) => externalPort)).toEqual([5060, external.port]);
  });

  test('renews in time when the router shortens the lease', async () => {
    const { clock, router, map } = await setUp({ via, checkInterval: HOUR }, { longestLease: 20 });
    const events = eventsOf(await map());
    for (let second = 0; second < 100; second++) {
      await clock.advance(1000);
      expect(router.rows).toHaveLength(1);
    }
    expect([events, router.writes]).toEqual([[], 11]);
  });

  test('after an unannounced restart, all mappings are back within one check', async () => {
    const { clock, router, mapMany } = await setUp({ via });
    const events = (await mapMany(30)).map(eventsOf);
    router.restart();
    await clock.advance(17_000);
    expect([router.rows.length, events.flat()]).toEqual([30, []]);
  });

  test('a restart that leaves no trace in the epoch is repaired too', async () => {
    const { clock, router, map } = await setUp({ via });
    router.restart();
    await map();
    router.restart();
    await clock.advance(15_000);
    expect(router.rows).toHaveLength(1);
  });

  test("acts at once on the gateway's announcement, and on nobody else's", async () => {
    const { lan, clock, router, map } = await setUp({ via });
    await map();
    router.restart();
    lan.announce('192.168.1.66');
    await clock.advance(1000);
    expect(router.rows).toHaveLength(0);
    lan.announce();
    await clock.advance(0);
    expect(router.rows).toHaveLength(1);
  });

  test('waits its random time after a restart, however many announcements come', async () => {
    const { lan, clock, router, map } = await setUp({ via });
    await map();
    lan.random = 0.8;
    router.restart();
    for (let second = 0; second < 4; second++) {
      lan.announce();
      expect(router.rows).toHaveLength(0);
      await clock.advance(1000);
    }
    expect(router.rows).toHaveLength(1);
  });

  test('reports one change for a new address, and one for a port lost in a restart', async () => {
    const { clock, router, map } = await setUp({ via });
    const mapping = await map();
    const events = eventsOf(mapping);
    router.behaviour.external = '203.0.113.2';
    await clock.advance(15_000);
    expect(events).toEqual(['203.0.113.2:5060']);

    router.restart();
    router.occupy(5060);
    await clock.advance(MINUTE);
    expect(events.slice(1)).toEqual([`203.0.113.2:${router.rows[1].externalPort}`]);
  });

  test('a new address reaches all mappings within one check', async () => {
    const { clock, router, mapMany } = await setUp({ via });
    const events = (await mapMany(30)).map(eventsOf);
    router.behaviour.external = '203.0.113.2';
    await clock.advance(17_000);
    expect(events).toEqual(events.map((_, n) => [`203.0.113.2:${20_000 + n}`]));
  });

  test('checks take the mappings in turn, and so find one that went missing', async () => {
    const { clock, router, mapMany } = await setUp({ via });
    await mapMany(12);
    router.rows.pop();
    await clock.advance(45_000);
    expect(router.rows).toHaveLength(12);
  });

  test('follows this host to a new address', async () => {
    const { lan, clock, router, map } = await setUp({ via });
    const mapping = await map();
    lan.host = '192.168.1.20';
    await clock.advance(15_000);
    expect(mapping.local.address).toBe(lan.host);
    expect(router.rows.at(-1)).toMatchObject({
      client: lan.host,
      externalPort: mapping.external.port,
    });
  });

  test('silence loses a mapping only when its lease ends, and it comes back', async () => {
    const { lan, clock, map } = await setUp({ via });
    const mapping = await map();
    const events = eventsOf(mapping);
    lan.isRouterUp = false;
    await clock.advance(10 * MINUTE - 1);
    expect(events).toEqual([]);
    await clock.advance(3001);
    expect([events, mapping.status]).toEqual([['TIMEOUT'], 'lost']);
    await clock.advance(10 * MINUTE);
    lan.isRouterUp = true;
    await clock.advance(21_000);
    expect([events, mapping.status]).toEqual([['TIMEOUT', '203.0.113.1:5060'], 'active']);
  });

  test('a refusal fails a new mapping, and loses an old one at once', async () => {
    const { clock, router, map } = await setUp({ via });
    const events = eventsOf(await map());
    router.restart();
    router.behaviour.forbids = true;
    await expect(map(5062)).rejects.toThrow(/refused.*Allow port mapping/);
    await clock.advance(15_000);
    expect(events).toEqual(['MAPPING_REFUSED']);
  });

  test.each([
    ['192.168.0.5', 'double NAT'],
    ['100.64.0.5', 'CGNAT'],
  ])('an external address of %s is not public: %s', async (external, cause) => {
    const { lan, clock, map } = await setUp({ via }, { external });
    expect(await map()).toMatchObject({ isPublic: false, external: { address: external } });
    await clock.advance(MINUTE);
    expect(lan.warnings).toEqual([expect.stringContaining(cause)]);
  });

  test('a mapping granted on 0.0.0.0 is an error, and is not left behind', async () => {
    const { router, gateway, map } = await setUp({ via }, { external: '0.0.0.0' });
    await expect(map()).rejects.toMatchObject({ code: 'NO_PUBLIC_ADDRESS' });
    await gateway.close();
    expect(router.rows).toEqual([]);
  });

  test('a dead router costs one timeout, not one for each mapping', async () => {
    const { lan, clock, gateway, mapMany } = await setUp({ via });
    await mapMany(50);
    lan.isRouterUp = false;
    await clock.run(gateway.close());
    expect([clock.now(), lan.held]).toEqual([3000, NOTHING]);
    expect(lan.warnings[49]).toMatch(/UDP 192.168.1.2:20049 may remain on the gateway: no /);
  });

  test('hundreds of short-lived mappings leave nothing', async () => {
    const { lan, router, map } = await setUp({ via });
    const idle = lan.held;
    for (let round = 0; round < 3; round++) {
      const ports = Array.from({ length: 100 }, (_, n) => 20_000 + n);
      const mappings = await Promise.all(ports.map((port) => map(port)));
      expect(router.rows).toHaveLength(100);
      // Not awaited: the next round takes the same ports while these are still being deleted.
      for (const mapping of mappings) void mapping.close();
    }
    await lan.clock.advance(0);
    expect([router.rows, lan.held, lan.warnings]).toEqual([[], idle, []]);
  });

  test('a week of restarts, outages and new addresses leaves timers and sockets flat', async () => {
    const { lan, clock, router, gateway, map } = await setUp({ via, checkInterval: 20 * MINUTE });
    const mappings = [await map(5060, { lifetime: HOUR }), await map(5062, { lifetime: HOUR })];
    const random = seededRandom(7);
    const troubles = [
      () => router.restart(),
      () => Object.assign(router.behaviour, { external: `203.0.113.${(random() * 200) | 1}` }),
      () => Object.assign(lan, { isRouterUp: false }),
    ];
    while (clock.now() < 7 * 24 * HOUR) {
      troubles[Math.floor(random() * troubles.length)]();
      await clock.advance(random() * HOUR);
      lan.isRouterUp = true;
      await clock.advance(6 * HOUR);
      expect(lan.held).toEqual({ timers: 3, sockets: 1 });
      expect(mappings.map(({ external }) => formatEndpoint(external)).sort()).toEqual(
        router.rows.map((row) => `${router.behaviour.external}:${row.externalPort}`).sort(),
      );
    }
    await gateway.close();
    expect([router.rows, lan.held]).toEqual([[], NOTHING]);
  });
});

describe('requests', () => {
  test('PCP renews and deletes with the nonce that made the mapping', async () => {
    const { clock, router, map } = await setUp({ via: 'pcp' });
    const [mapping] = [await map(), await map(5062)];
    const nonces = () => new Set(router.rows.map(({ nonce }) => nonce));
    const before = nonces();
    const events = eventsOf(mapping);
    await clock.advance(30 * MINUTE);
    expect([before.size, nonces(), events]).toEqual([2, before, []]);
    await mapping.close();
    expect(router.rows).toMatchObject([{ port: 5062 }]);
  });

  test.each(['abort', 'close'])('%s in mid-request deletes what was granted', async (how) => {
    const { lan, clock, router, gateway, map } = await setUp({ via: 'pcp' });
    lan.delay = 100;
    const abort = new AbortController();
    const pending = Promise.allSettled([5060, 5062].map((p) => map(p, { signal: abort.signal })));
    await clock.advance(50);
    expect(router.rows).toHaveLength(1);

    if (how === 'abort') abort.abort();
    const closed = gateway.close();
    const code = how === 'abort' ? 'ABORTED' : 'CLOSED';
    expect(await pending).toMatchObject([{ reason: { code } }, { reason: { code } }]);
    await clock.run(closed);
    expect([router.rows, router.writes, lan.held]).toEqual([[], 1, NOTHING]);
  });

  test.each(['pcp', 'natpmp'] as const)('%s: a lease of 0 s is no mapping', async (via) => {
    const { map } = await setUp({ via }, { longestLease: 0 });
    await expect(map()).rejects.toThrow('granted no port or no time');
  });

  test('the 4097th mapping is refused at once', async () => {
    const { lan, clock, gateway, map } = await setUp({ via: 'pcp' });
    lan.isRouterUp = false;
    const pending = Promise.allSettled(Array.from({ length: 4096 }, (_, n) => map(10_000 + n)));
    await expect(map()).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    await clock.run(Promise.all([pending, gateway.close()]));
  });

  test('a long line at a slow router neither times out nor repeats itself', async () => {
    const { lan, clock, mapMany } = await setUp({ via: 'pcp' });
    lan.delay = 400;
    lan.packets = 0;
    expect(await clock.run(mapMany(50))).toHaveLength(50);
    expect(lan.packets).toBeLessThan(60);
  });

  test.each([
    [undefined, 10_000],
    [{ timeout: 2000 }, 2000],
  ])('close(%j) gives up on a slow router after %d ms', async (options, bound) => {
    const { lan, clock, router, gateway, mapMany } = await setUp({ via: 'pcp' });
    await mapMany(100);
    lan.delay = 240;
    await clock.run(gateway.close(options));
    lan.packets = 0;
    expect(clock.now()).toBe(bound);
    await clock.advance(MINUTE);
    expect([lan.packets, lan.held]).toEqual([0, NOTHING]);
    expect(lan.warnings).toHaveLength(router.rows.length + 1);
  });

  test("a mapping's close does not wait out a long queue, and is still carried out", async () => {
    const { lan, clock, router, map, mapMany } = await setUp({ via: 'pcp' });
    const mapping = await map();
    lan.delay = 240;
    const others = mapMany(100);
    await clock.advance(0);
    await clock.run(mapping.close());
    expect(clock.now()).toBe(10_000);
    await clock.run(others);
    expect(router.rows.map(({ port }) => port)).not.toContain(5060);
  });

  test('a new mapping does not wait for the repair of the old ones', async () => {
    const { lan, clock, router, map, mapMany } = await setUp({ via: 'pcp' });
    await mapMany(100);
    lan.delay = 100;
    router.restart();
    lan.announce();
    await clock.advance(0);
    await clock.run(map());
    expect(clock.now()).toBe(500);
  });

  test('a flood of announcements causes one check every 2 s', async () => {
    const { lan, clock, map } = await setUp({ via: 'pcp' });
    await map();
    lan.packets = 0;
    for (let tick = 0; tick < 199; tick++) {
      lan.announce();
      await clock.advance(50);
    }
    expect(lan.packets).toBe(5);
  });
});

describe('UPnP routers', () => {
  const via = 'upnp';

  const failures = [725, 402, 501, 606, 718, -911, 'silence', 'reset', 'not stored'] as const;
  test.each(failures)('a timed lease that fails by %s gets a permanent one', async (failure) => {
    const { clock, router, map } = await setUp({ via }, { permanentOnly: failure });
    const mapping = await clock.run(map());
    expect(mapping.external.port).toBe(5060);
    expect(router.rows).toMatchObject([{ expiresAt: Infinity }]);
    router.restart();
    await clock.advance(15_000);
    expect(router.rows).toMatchObject([{ expiresAt: Infinity }]);
    await mapping.close();
    expect(router.rows).toEqual([]);
  });

  test('a router that ignores timed leases costs one timeout for all mappings', async () => {
    const { clock, router, mapMany } = await setUp({ via }, { permanentOnly: 'silence' });
    await clock.run(mapMany(10));
    expect([clock.now(), router.rows.length]).toEqual([3000, 10]);
  });

  test('one that drops timed leases early gets a permanent one', async () => {
    const { clock, router, map } = await setUp({ via }, { permanentOnly: 'dropped after 20 s' });
    const mapping = await map();
    await clock.advance(1.5 * MINUTE);
    expect(router.rows).toMatchObject([{ expiresAt: Infinity }]);
    await clock.advance(HOUR);
    expect(router.rows).toMatchObject([{ expiresAt: Infinity }]);
    await mapping.close();
    expect(router.rows).toEqual([]);
  });

  test('restarts that lie apart leave the lease timed', async () => {
    const { clock, router, map } = await setUp({ via });
    await map();
    for (let restarts = 0; restarts < 3; restarts++) {
      router.restart();
      await clock.advance(5 * MINUTE);
    }
    expect(router.rows[0].expiresAt).toBeLessThan(Infinity);
  });

  test.each<[string, RouterBehaviour, string]>([
    ['a private one', { others: [['10.200.0.6', 'Connected']] }, '203.0.113.1'],
    ['a public one that is down', { others: [['203.0.113.9', 'Disconnected']] }, '203.0.113.1'],
    [
      'one that is down, with only a private one up',
      { others: [['203.0.113.9', 'Disconnected']], external: '192.168.0.5' },
      '192.168.0.5',
    ],
  ])('a connection listed first does not win if it is %s', async (_, behaviour, address) => {
    const services = ['WANIPConnection:1', 'WANIPConnection:1'];
    const { map } = await setUp({ via }, { services, ...behaviour });
    expect((await map()).external.address).toBe(address);
  });

  test('error 724 gets the same port on both sides', async () => {
    const { map } = await setUp({ via }, { samePortOnly: true });
    expect((await map(5060, { externalPort: 6000 })).external.port).toBe(5060);
  });

  test('a mapping that is confirmed but never stored is refused', async () => {
    const { map } = await setUp({ via }, { pretends: true });
    await expect(map()).rejects.toThrow('its table does not hold the mapping');
  });

  test('one that cannot look a row up still works, by error 718 and by rewriting', async () => {
    const { clock, router, map } = await setUp({ via }, { cannotLookUp: true });
    router.occupy(5060);
    const { external } = await map();
    expect(external.port).not.toBe(5060);
    router.restart();
    await clock.advance(15_000);
    expect(router.rows).toMatchObject([{ externalPort: external.port }]);
  });

  test.each([
    [['WANIPConnection:2']],
    [['WANIPConnection:3']],
    [['WANPPPConnection:2']],
    [['WANIPConnection:1', 'WANPPPConnection:1']],
    [['Layer3Forwarding:1', 'WANIPConnection:1']],
  ])('of the services %j, the connected one is used', async (services) => {
    const { map } = await setUp({ via }, { services });
    expect((await map()).external.address).toBe('203.0.113.1');
  });

  test("another program's row is neither overwritten nor deleted", async () => {
    const { lan, router, map } = await setUp({ via });
    router.occupy(5060, lan.host);
    const mapping = await map();
    expect(router.rows).toMatchObject([{ port: 9 }, { port: 5060 }]);
    router.restart();
    router.occupy(mapping.external.port);
    await mapping.close();
    expect(router.rows).toMatchObject([{ port: 9 }]);
  });

  test('when the link moves to another connection, so does the mapping', async () => {
    const services = ['WANIPConnection:1', 'WANPPPConnection:1'];
    const { clock, router, map } = await setUp({ via }, { services });
    const events = eventsOf(await map());
    Object.assign(router.behaviour, { connected: 0, external: '203.0.113.2' });
    await clock.advance(16_000);
    expect(events).toEqual(['NO_PUBLIC_ADDRESS', '203.0.113.2:5060']);
  });

  test('a row that the router has disabled is written again', async () => {
    const { clock, router, map } = await setUp({ via });
    await map();
    router.rows[0].disabled = true;
    await clock.advance(15_000);
    expect(router.rows.map(({ disabled }) => disabled)).toEqual([undefined]);
  });

  test('checks only read the table', async () => {
    const { clock, router, map } = await setUp({ via });
    await map();
    await clock.advance(2 * MINUTE);
    expect(router.writes).toBe(1);
  });
});

test("UPnP deletes the row of this host's old address, and so keeps the port", async () => {
  const { lan, clock, router, map } = await setUp({ via: 'upnp' }, { permanentOnly: 725 });
  await map();
  lan.host = '192.168.1.20';
  await clock.advance(15_000);
  expect(router.rows).toMatchObject([{ client: lan.host, externalPort: 5060 }]);
});

describe('the lifetime of a PCP error', () => {
  async function refusedFor(errorLifetime: number) {
    const { clock, router, map } = await setUp({ via: 'pcp' }, { errorLifetime });
    const mapping = await map();
    router.behaviour.forbids = true;
    await clock.advance(15_000);
    router.behaviour.forbids = false;
    return { clock, router, mapping };
  }

  test.each([
    [120, 2 * MINUTE],
    [2 ** 32 - 1, 5 * MINUTE],
  ])('of %d s holds the request back for %d ms', async (seconds, wait) => {
    const { clock, router, mapping } = await refusedFor(seconds);
    await clock.advance(wait - 1);
    expect([mapping.status, router.pcpMapRequests]).toEqual(['lost', 2]);
    await clock.advance(15_000);
    expect(mapping.status).toBe('active');
  });

  test('ends at a restart, even an unannounced one', async () => {
    const { clock, router, mapping } = await refusedFor(1800);
    await clock.advance(MINUTE);
    router.restart();
    await clock.advance(15_000);
    expect(mapping.status).toBe('active');
  });
});
