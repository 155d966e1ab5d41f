import { expect, test } from 'vitest';
import { endpointOf } from '../../lib/index.js';
import { ownSockets } from '../../lib/stun/client/own-sockets.js';
import { askAny } from '../../lib/stun/client/request.js';
import { lookupPublicAddressOn } from '../../lib/stun/public-address.js';
import { parseServers } from '../../lib/stun/server-name.js';
import { World } from '../support/world.js';

const [A, B, C] = ['192.0.2.10', '192.0.2.20', '192.0.2.30'];
const PUBLIC = '198.51.100.1';
const saying = (address: string) => ({ reports: ({ port }) => endpointOf({ address, port }) });

async function lookUp(world: World, servers, options = {}) {
  try {
    return await world.clock.run(lookupPublicAddressOn(world.platform, { servers, ...options }));
  } finally {
    await world.clock.advance(0);
    expect(world.openSockets).toBe(0);
  }
}

test('the majority wins, also when the first to answer is wrong', async () => {
  const world = new World();
  world.addServer(A, saying('203.0.113.66'));
  for (const address of [B, C]) world.addServer(address);
  expect(await lookUp(world, [A, B, C])).toEqual({
    address: PUBLIC,
    family: 'IPv4',
    servers: [B, C],
  });
});

test('a tie is an error that lists both, and two names of one server do not break it', async () => {
  const world = new World();
  world.addServer(A, saying('203.0.113.66'));
  world.addServer(B);
  world.dns.set('alias.example.org', [A]);
  await expect(lookUp(world, [A, B, 'alias.example.org'])).rejects.toMatchObject({
    code: 'SERVERS_DISAGREE',
    message: expect.stringContaining(`203.0.113.66 (${A}) against ${PUBLIC} (${B})`),
  });
});

test('a dead server costs a moment, or nothing once the majority is in', async () => {
  const world = new World();
  for (const address of [B, C]) world.addServer(address);
  await lookUp(world, [A, B, C]);
  expect(world.clock.now()).toBe(20);
  await lookUp(world, [A, B]);
  expect(world.clock.now()).toBeLessThan(400);
});

test('silence is an error that names every server', async () => {
  await expect(lookUp(new World(), [A, B])).rejects.toMatchObject({
    code: 'TIMEOUT',
    message: expect.stringMatching(
      /^no answer from 192.0.2.10.*\nno answer from 192.0.2.20.*\nOut/,
    ),
  });
});

test.each([
  ['172.17.0.1', 'a private address'],
  ['127.0.0.1', 'a loopback address'],
  ['100.64.0.9', 'CGNAT'],
])('%s is not public, and has no vote', async (address, cause) => {
  const world = new World();
  for (const server of [A, B]) world.addServer(server, saying(address));
  world.addServer(C);
  await expect(lookUp(world, [A])).rejects.toThrow(cause);
  expect((await lookUp(world, [A], { allowPrivate: true })).address).toBe(address);
  expect((await lookUp(world, [A, B, C])).address).toBe(PUBLIC);
});

test('0.0.0.0 is never an answer', async () => {
  const world = new World();
  world.addServer(A, saying('0.0.0.0'));
  await expect(lookUp(world, [A], { allowPrivate: true })).rejects.toThrow('cannot be ours');
});

test.each([
  [{ IPv4: '10.0.0.2', IPv6: '2001:db8::2' }, undefined, PUBLIC],
  [{ IPv4: '10.0.0.2', IPv6: '2001:db8::2' }, 'IPv6', '2001:db8::2'],
  [{ IPv6: '2001:db8::2' }, undefined, '2001:db8::2'],
])('the host %j, asked for %s, has %s', async (host, family, address) => {
  const world = new World({ host });
  world.dns.set('stun.example.org', ['2001:db8:1::1', A]);
  for (const server of world.dns.get('stun.example.org')) world.addServer(server);
  expect((await lookUp(world, ['stun.example.org'], { family })).address).toBe(address);
});

test('an IPv4 outage does not turn the answer into an IPv6 address', async () => {
  const world = new World({ host: { IPv4: '10.0.0.2', IPv6: '2001:db8::2' } });
  world.dns.set('stun.example.org', ['2001:db8:1::1', A]);
  world.addServer('2001:db8:1::1');
  await expect(lookUp(world, ['stun.example.org'])).rejects.toMatchObject({ code: 'TIMEOUT' });
});

test('a misspelt server does not hide CGNAT behind an IPv6 address', async () => {
  const host = { IPv4: '10.0.0.2', IPv6: '2001:db8::2' };
  const world = new World({ host, nat: { publicAddress: '100.64.0.1' } });
  world.dns.set('stun.example.org', ['2001:db8:1::1', A]);
  for (const server of world.dns.get('stun.example.org')) world.addServer(server);
  await expect(lookUp(world, ['typo.example.org', 'stun.example.org'])).rejects.toMatchObject({
    code: 'NO_PUBLIC_ADDRESS',
  });
});

test("a server's silence outranks a family without a route", async () => {
  const { platform, dns, clock } = new World();
  dns.set('stun.example.org', ['2001:db8:1::1', A]);
  const asking = askAny(ownSockets(platform, {}), parseServers('stun.example.org'), {});
  await expect(clock.run(asking)).rejects.toMatchObject({ code: 'TIMEOUT' });
});
