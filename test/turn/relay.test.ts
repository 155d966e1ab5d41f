import { describe, expect, test } from 'vitest';
import { tapPackets } from '../../lib/stun/trace.js';
import { MAX_QUEUED_BYTES } from '../../lib/turn/allocation.js';
import type { Relay } from '../../lib/turn/index.js';
import { MAX_PEERS } from '../../lib/turn/peers.js';
import { PEER, rtp, scene } from './scene.js';

function eventsOf(relay: Relay) {
  const events: string[] = [];
  for (const name of ['lost', 'change', 'restored'] as const) {
    relay.on(name, () => events.push(name));
  }
  return events;
}

describe.each(['udp', 'tcp'] as const)('over %s', (protocol) => {
  const protocols = [protocol];

  test('an hour of silence leaves the allocation, its permission and its channel', async () => {
    const { world, clock, allocate, echoes } = scene({ protocols }, { nat: { lifetime: 20_000 } });
    const relay = await allocate();
    const events = eventsOf(relay);
    await echoes(relay);
    await clock.advance(3_600_000);
    const heard: Buffer[] = [];
    relay.on('message', (packet) => heard.push(packet));
    world.sendFromOutside(rtp(7), PEER, relay.endpoint);
    await clock.advance(100);
    expect(heard).toEqual([rtp(7)]);
    expect([await echoes(relay), events]).toEqual([5, []]);
  });

  test.each([
    ['a restart of the relay', ({ server }) => server.restart(), 2000],
    ['a new public address', ({ world }) => world.nat.restart('198.51.100.2'), 6000],
  ])('%s gives a new allocation', async (_, happen, within) => {
    const here = scene({ protocols });
    const relay = await here.allocate();
    const events = eventsOf(relay);
    const before = relay.endpoint;
    await here.echoes(relay, 10, 100);
    happen(here);
    await here.echoes(relay, within / 100, 100);
    expect(events).toEqual(['lost', 'change']);
    expect(relay.endpoint).not.toEqual(before);
    expect(await here.echoes(relay)).toBe(5);
    expect(here.heardByPeer.at(-1)).toEqual(relay.endpoint);
  });

  test('a relay that is down for a minute is asked again, with fresh credentials', async () => {
    let valid = 'first';
    const password = (name: string) => (name === valid ? 'secret' : undefined);
    const { clock, server, allocate, echoes } = scene({ protocols, password });
    const relay = await allocate({
      iceServers: async () => [{ ...server.iceServer, username: valid }],
    });
    await echoes(relay);
    server.restart();
    server.isUp = false;
    valid = 'second';
    await clock.advance(60_000);
    server.isUp = true;
    await clock.advance(10_000);
    expect([await echoes(relay), server.allocations]).toEqual([5, 1]);
  });

  test('30 allocations leave nothing', async () => {
    const { world, clock, server, allocate } = scene({ protocols });
    for (let i = 0; i < 30; i++) {
      const relay = await allocate();
      relay.send(rtp(i), PEER);
      await clock.run(relay.close());
    }
    await clock.advance(100);
    expect([world.openSockets, server.allocations, clock.pendingTimers]).toEqual([1, 0, 0]);
  });

  test('close takes at most a second when the relay has died', async () => {
    const { clock, server, allocate } = scene({ protocols });
    const relay = await allocate();
    const start = clock.now();
    server.isUp = false;
    await clock.run(relay.close());
    expect(clock.now() - start).toBeLessThanOrEqual(1000);
  });
});

test('20 minutes of 10% loss and short lifetimes keep the same allocation', async () => {
  const { allocate, echoes } = scene({ lifetime: 10 }, { loss: 0.1, seed: 3 });
  const relay = await allocate({ urls: 'turn:203.0.113.14?transport=udp' });
  const { endpoint } = relay;
  // Four hops lose 34%.
  expect(await echoes(relay, 1200, 1000)).toBeGreaterThan(720);
  expect(relay.endpoint).toEqual(endpoint);
});

test('after an outage the old allocation serves again', async () => {
  const { world, server, allocate, echoes } = scene({ protocols: ['udp'] });
  const relay = await allocate();
  const events = eventsOf(relay);
  world.link.loss = 1;
  await echoes(relay, 8, 1000);
  server.behaviour.quota = 1;
  world.link.loss = 0;
  await echoes(relay, 3, 1000);
  expect([events, await echoes(relay)]).toEqual([['lost', 'restored'], 5]);
});

describe('over TCP, audio is dropped', () => {
  test('when the queue is full', async () => {
    const { world, server, allocate } = scene({ protocols: ['tcp'] });
    const { connect } = world.platform.network;
    let connection;
    Object.assign(world.platform.network, {
      connect: async (...args: Parameters<typeof connect>) => (connection = await connect(...args)),
    });
    const relay = await allocate();
    for (const accepted of server.connections) accepted.isReading = false;
    for (let i = 0; i < 5000; i++) relay.send(rtp(i), PEER);
    expect(connection.queuedBytes).toBeGreaterThan(MAX_QUEUED_BYTES);
    expect(connection.queuedBytes).toBeLessThan(MAX_QUEUED_BYTES + 100);
  });

  test('when it is held up where we cannot see it', async () => {
    const { server, allocate, echoes } = scene({ protocols: ['tcp'] });
    const relay = await allocate();
    await echoes(relay);
    const [accepted] = server.connections;
    const { onData } = accepted;
    const held: Buffer[] = [];
    accepted.onData = (chunk) => held.push(chunk);
    await echoes(relay, 175);
    expect(held.length).toBeLessThan(80);
    accepted.onData = onData;
    for (const chunk of held) onData(chunk);
    await echoes(relay);
    expect(await echoes(relay)).toBe(5);
  });
});

describe('peers', () => {
  test('are let in only once permitted, from any port', async () => {
    const { world, clock, allocate } = scene();
    const relay = await allocate();
    const ports: number[] = [];
    relay.on('message', (_, from) => ports.push(from.port));
    world.sendFromOutside(rtp(1), { ...PEER, port: 1 }, relay.endpoint);
    await clock.advance(100);
    relay.permit(PEER);
    await clock.advance(100);
    world.sendFromOutside(rtp(2), { ...PEER, port: 2 }, relay.endpoint);
    await clock.advance(100);
    expect(ports).toEqual([2]);
  });

  test('that cannot be reached are reported, and spoil no other', async () => {
    const { clock, allocate, echoes } = scene();
    const relay = await allocate();
    const errors: string[] = [];
    const report = ({ message }: Error) => errors.push(message);
    relay.send(rtp(0), { address: '127.0.0.1', port: 9 });
    await clock.advance(100);
    for (const address of ['127.0.0.1', '0.0.0.0', '2001:db8::1', 'example.org']) {
      relay.send(rtp(0), { address, port: 9 }, report);
    }
    relay.send(Buffer.alloc(70_000), PEER, report);
    expect(errors).toHaveLength(5);
    expect(errors[0]).toMatch(/refused to reach 127\.0\.0\.1 \(403/);
    expect(await echoes(relay)).toBe(5);
  });

  test('are reached by indications if the relay gives no channel', async () => {
    const { allocate, echoes } = scene({ refuses: { ChannelBind: 508 } });
    const relay = await allocate();
    await echoes(relay);
    expect(await echoes(relay)).toBe(5);
  });

  test('are limited in number', async () => {
    const { clock, server, allocate } = scene();
    const relay = await allocate();
    for (let i = 0; i < 2 * MAX_PEERS; i++) relay.send(rtp(i), { ...PEER, port: 10_000 + i });
    await clock.advance(1000);
    server.requests.length = 0;
    await clock.advance(150_000);
    expect(server.requests.filter((name) => name === 'ChannelBind')).toHaveLength(MAX_PEERS);
  });
});

test('relayed media never reaches the trace', async () => {
  const { allocate, echoes } = scene({ refuses: { ChannelBind: 508 } });
  const traced: Buffer[] = [];
  const stop = tapPackets(({ packet }) => traced.push(Buffer.from(packet)));
  const heard = await echoes(await allocate()).finally(stop);
  expect([heard > 0, traced.length > 0]).toEqual([true, true]);
  expect(traced.filter((packet) => packet.includes(rtp(0).subarray(8)))).toEqual([]);
});
