import { describe, expect, test } from 'vitest';
import { DnsSearch } from '../../lib/net/dns-search.js';
import { locate, locateWith } from '../../lib/net/locate.js';
import { orderSrv } from '../../lib/net/srv.js';
import { seededRandom } from '../support/random.js';
import { World } from '../support/world.js';

const record = (name: string, priority = 0, weight = 0) => ({ name, port: 3500, priority, weight });

test('SRV records go by priority, and within one by weight', () => {
  const random = seededRandom(2782);
  const records = [record('last', 2, 100), record('light', 1, 10), record('heavy', 1, 30)];
  const orders = Array.from({ length: 2000 }, () => orderSrv(records, random));
  expect(orders.every((order) => order[2].name === 'last')).toBe(true);
  expect(orders.filter(([first]) => first.name === 'heavy').length / 2000).toBeCloseTo(0.75, 1);
});

function locator(records) {
  const world = new World();
  world.srv.set('_stun._udp.example.org', records);
  world.dns.set('example.org', ['192.0.2.1']).set('a.example.org', ['192.0.2.2', '192.0.2.3']);
  const options = { service: '_stun._udp', defaultPort: 3478, resolver: world.platform.resolver };
  return async (port?: number) =>
    (await locate({ host: 'example.org', port }, options)).map((to) => `${to.address}:${to.port}`);
}

test('SRV gives every address of the targets that exist, unless a port was named', async () => {
  const find = locator([record('gone.example.org'), record('a.example.org', 1)]);
  expect(await find()).toEqual(['192.0.2.2:3500', '192.0.2.3:3500']);
  expect(await find(19_302)).toEqual(['192.0.2.1:19302']);
});

test('without SRV it is the name itself, and with the target "." nothing', async () => {
  expect(await locator([])()).toEqual(['192.0.2.1:3478']);
  await expect(locator([record('.')])()).rejects.toMatchObject({ code: 'DNS_FAILED' });
});

test('a target whose DNS is silent does not hold up the others', async () => {
  const resolver = {
    services: async () => [record('silent.example.org'), record('a.example.org', 1)],
    addresses: (name) => new Promise((found) => name === 'a.example.org' && found(['192.0.2.2'])),
  };
  const options = { service: '_stun._udp', defaultPort: 3478, resolver };
  expect(await locate({ host: 'example.org' }, options)).toMatchObject([{ address: '192.0.2.2' }]);
});

describe('while DNS fails', () => {
  const SRV = '_sip._udp.example.org';

  function domain() {
    const world = new World();
    world.srv.set(SRV, [record('sip.example.org')]);
    world.dns.set('example.org', ['192.0.2.80']).set('sip.example.org', ['192.0.2.2']);
    const find = async () => {
      const dns = new DnsSearch(world.platform);
      const started = world.clock.now();
      const service = { service: '_sip._udp', defaultPort: 5060 };
      const [to] = await world.clock.run(locateWith(dns, { host: 'example.org' }, service));
      return { at: to.address, took: world.clock.now() - started, warning: dns.warning?.message };
    };
    return { world, find };
  }

  test('the last answer serves soon, however old, and the next answer replaces it', async () => {
    const { world, find } = domain();
    expect(await find()).toEqual({ at: '192.0.2.2', took: 0, warning: undefined });
    world.dropsDns = () => true;
    world.dns.set('sip.example.org', ['192.0.2.3']);
    await world.clock.advance(30 * 86_400_000);
    const during = await find();
    expect(during).toMatchObject({
      at: '192.0.2.2',
      warning: expect.stringMatching(/^DNS failed/),
    });
    expect(during.took).toBeLessThan(250);
    world.dropsDns = () => false;
    expect(await find()).toEqual({ at: '192.0.2.3', took: 0, warning: undefined });
  });

  test('lost SRV queries do not lead to the address of the domain itself', async () => {
    const { world, find } = domain();
    await find();
    world.dropsDns = (name) => name === SRV;
    for (let i = 0; i < 3; i++) {
      expect((await find()).at).toBe('192.0.2.2');
      await world.clock.advance(10_000);
    }
  });

  test('a router that drops every SRV query costs one long wait, and is named', async () => {
    const { world, find } = domain();
    world.dropsDns = (name) => name === SRV;
    const first = await find();
    expect(first).toMatchObject({ at: '192.0.2.80', warning: expect.stringContaining(SRV) });
    expect((await find()).took).toBeLessThan(first.took / 4);
  });

  test('a name that was removed does not come back', async () => {
    const { world, find } = domain();
    await find();
    world.dns.delete('sip.example.org');
    await expect(find()).rejects.toThrow('found no IP address');
    world.dropsDns = () => true;
    await expect(find()).rejects.toThrow(/^DNS failed.*sip\.example\.org/);
  });
});

test('NAPTR records go by order and preference, and a resolver may lack them', async () => {
  const world = new World();
  const ranks = [
    { order: 2, preference: 1 },
    { order: 1, preference: 9 },
    { order: 1, preference: 3 },
  ];
  world.naptr.set('example.org', ranks);
  expect(await new DnsSearch(world.platform).naptr('example.org')).toEqual(ranks.toReversed());
  const resolver = { ...world.platform.resolver, naptr: undefined };
  expect(await new DnsSearch({ resolver }).naptr('example.org')).toEqual([]);
});
