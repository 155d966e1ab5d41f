import { expect, test } from 'vitest';
import { checkPortOn } from '../../lib/check/port.js';
import { World } from '../support/world.js';
import { NINE_NATS, RFC_5780, SERVER } from './simulated.js';

const PORT = 10_000;

function forward(world: World, outside = PORT, inside = PORT) {
  const inbound = world.nat.inbound.bind(world.nat);
  world.nat.inbound = (from, to) =>
    to.port === outside ? { ...to, address: '10.0.0.2', port: inside } : inbound(from, to);
}

async function check(world: World, options = {}) {
  const checking = checkPortOn(world.platform, { servers: [SERVER], port: PORT, ...options });
  const report = await world.clock.run(checking);
  await world.clock.advance(3 * world.link.rtt);
  expect([world.openSockets, world.clock.pendingTimers]).toEqual([0, 0]);
  return report;
}

test.each(NINE_NATS)('tells a forwarded port behind $mapping with $filtering', async (nat) => {
  const world = new World({ nat: { ...nat, preservesPorts: true } });
  world.addServer(SERVER, RFC_5780);
  // Twice, since the test itself must not open the port.
  for (const _ of [1, 2]) {
    expect(await check(world)).toMatchObject({
      status: 'blocked',
      fix: expect.stringContaining('forward UDP port 10000 to 10.0.0.2:10000'),
    });
  }
  forward(world);
  expect(await check(world)).toMatchObject({
    status: 'forwarded',
    publicEndpoint: { address: '198.51.100.1', port: PORT },
  });
});

test('a port that leads to another, or that STUN has just used, is not forwarded', async () => {
  const world = new World({ nat: { preservesPorts: true } });
  const stun = world.open({ family: 'IPv4', port: PORT }, () => {});
  world.addServer(SERVER, RFC_5780);
  stun.send(Buffer.alloc(20), { address: SERVER, port: 3478, family: 'IPv4' });
  await stun.close();
  expect((await check(world)).status).toBe('blocked');
  forward(world, PORT, PORT + 1);
  expect((await check(world)).status).toBe('blocked');
});

test.each([
  [{}, 'blocked'],
  [{ ...RFC_5780, changeRequest: 'drops' }, 'blocked'],
  [{ ...RFC_5780, changeRequest: 'ignores' }, 'blocked'],
  [{ claimedOther: { address: '192.0.2.99', port: 9 } }, 'blocked'],
  [{ ...RFC_5780, responsePort: 'ignores' }, 'untested'],
  [{ responsePort: 'refuses' }, 'untested'],
  [{ reports: (from) => ({ ...from, address: '10.0.0.2' }) }, 'untested'],
])('with the server %j a closed port is %s', async (behaviour, status) => {
  const world = new World();
  world.addServer(SERVER, behaviour);
  expect((await check(world)).status).toBe(status);
});

test('one capable server is enough, and each that fails is named', async () => {
  const world = new World();
  world.addServer(SERVER, { responsePort: 'ignores' });
  world.addServer('192.0.2.20');
  const useless = [SERVER, '192.0.2.30', 'typo.example.org'];
  expect((await check(world, { servers: useless })).reason).toMatch(
    /192.0.2.10 does not obey RESPONSE-PORT.*no answer from 192.0.2.30.*typo.example.org/,
  );
  forward(world);
  expect((await check(world, { servers: [...useless, '192.0.2.20'] })).status).toBe('forwarded');
});

test.each([
  [{ nat: { mapping: 'none' }, host: { IPv4: '203.0.113.2' } }, 'Allow inbound UDP'],
  [{ host: { IPv4: '100.64.0.2' } }, "provider's NAT"],
])('the fix for %j fits the network', async (options, fix) => {
  const world = new World(options);
  world.addServer(SERVER);
  expect((await check(world)).fix).toContain(fix);
});

test('loss never makes a forwarded port look blocked', async () => {
  const statuses = new Set();
  for (let seed = 1; seed <= 100; seed++) {
    const world = new World({ seed, loss: 0.1, duplicates: 0.05, reordering: 0.1, rtt: 4 * seed });
    world.addServer(SERVER, RFC_5780);
    forward(world);
    statuses.add((await check(world)).status);
  }
  expect([...statuses]).toEqual(['forwarded']);
});

test('a slower server leaves no socket behind once another has decided', async () => {
  const world = new World();
  world.addServer(SERVER, { ...RFC_5780, changeRequest: 'drops' });
  world.addServer('192.0.2.20');
  expect((await check(world, { servers: [SERVER, '192.0.2.20'] })).status).toBe('blocked');
});
