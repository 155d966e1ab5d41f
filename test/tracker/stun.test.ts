import { describe, expect, test } from 'vitest';
import { endpointOf } from '../../lib/index.js';
import { HOME, INTERVAL, listen, MINUTE, NEW, OTHER, Scene, SECOND, saying } from './scene.js';

describe('a new address is one change, within an interval and a second', () => {
  test.each([
    // servers, how many of them die, and how long before the address changes
    [1, 0, 0],
    [3, 0, 0],
    [2, 1, 0],
    [2, 1, 5 * MINUTE],
    [3, 2, 0],
    [3, 2, 5 * MINUTE],
  ])('with %i servers, of which %i died %i ms before', async (count, dead, before) => {
    for (const phase of [0, 15, 5 * SECOND, 29 * SECOND]) {
      const scene = new Scene();
      const servers = Array.from({ length: count }, () => scene.addServer());
      await scene.track();
      await scene.clock.advance(INTERVAL + phase);
      for (const server of servers.slice(0, dead)) server.isUp = false;
      await scene.clock.advance(before);

      scene.world.nat.restart(NEW);
      await scene.clock.advance(INTERVAL + SECOND);
      expect(scene.changes).toEqual([HOME, NEW]);
      for (const server of servers) server.isUp = true;
      await scene.clock.advance(3 * INTERVAL);
      expect(scene.changes).toEqual([HOME, NEW]);
      expect(scene.events).toEqual([`+stun ${HOME}`, `-stun ${HOME}`, `+stun ${NEW}`]);
    }
  });

  test('when the only server that answers has never answered before', async () => {
    const scene = new Scene();
    const [first, second] = [scene.addServer(), scene.addServer()];
    second.isUp = false;
    await scene.track();
    first.isUp = false;
    await scene.clock.advance(2 * MINUTE);
    second.isUp = true;
    scene.world.nat.restart(NEW);
    await scene.clock.advance(INTERVAL + SECOND);
    expect(scene.changes).toEqual([HOME, NEW]);
  });

  test('and so is the way back', async () => {
    const scene = new Scene();
    const [first] = [scene.addServer(), scene.addServer()];
    await scene.track();
    for (const address of [NEW, HOME, NEW]) {
      first.isUp = address === NEW;
      scene.world.nat.restart(address);
      await scene.clock.advance(INTERVAL + SECOND);
    }
    expect(scene.changes).toEqual([HOME, NEW, HOME, NEW]);
  });

  test('when the majority moves and one server sticks to the old address', async () => {
    const scene = new Scene();
    scene.addServer(saying(() => HOME));
    scene.addServer();
    scene.addServer();
    await scene.track();
    scene.world.nat.restart(NEW);
    await scene.clock.advance(INTERVAL + SECOND);
    expect(scene.changes).toEqual([HOME, NEW]);
  });
});

describe('the address does not flap', () => {
  test('when the servers go down and come back', async () => {
    const scene = new Scene();
    const servers = [scene.addServer(), scene.addServer()];
    await scene.track();
    for (const isUp of [false, true]) {
      for (const server of servers) server.isUp = isUp;
      await scene.clock.advance(20 * MINUTE);
    }
    expect(scene.events).toEqual([`+stun ${HOME}`]);
    expect(scene.changes).toEqual([HOME]);
    expect(scene.failures).toEqual(['stun TIMEOUT', 'stun recovered']);
  });

  test('when two servers disagree, and take turns to be down', async () => {
    const scene = new Scene();
    const servers = [scene.addServer(), scene.addServer(saying(() => OTHER))];
    await scene.track();
    expect(scene.failures).toEqual(['stun SERVERS_DISAGREE']);
    for (const down of [0, 1, 0, -1]) {
      for (const [index, server] of servers.entries()) server.isUp = index !== down;
      await scene.clock.advance(5 * MINUTE);
    }
    expect(scene.changes).toEqual([HOME]);
    expect(scene.events).toEqual([`+stun ${HOME}`, `+stun ${OTHER}`]);
  });

  test.each([1, 2, 3])('when they disagree over a link with heavy loss, seed %i', async (seed) => {
    const scene = new Scene({ seed });
    scene.addServer();
    scene.addServer();
    scene.addServer(saying(() => OTHER));
    await scene.track();
    Object.assign(scene.world.link, { loss: 0.4, duplicates: 0.1, reordering: 0.2 });
    await scene.clock.advance(45 * MINUTE);
    expect(scene.changes).toEqual([HOME]);
  });

  test('when a server changes its mind at every poll', async () => {
    const scene = new Scene();
    let polls = 0;
    scene.addServer(saying(() => (polls++ % 2 ? OTHER : HOME)));
    scene.addServer();
    await scene.track();
    await scene.clock.advance(10 * MINUTE);
    expect(scene.changes).toEqual([HOME]);
  });

  test('when such a server holds the deciding vote', async () => {
    const scene = new Scene();
    let polls = 0;
    scene.addServer(saying(() => (polls++ % 2 ? OTHER : HOME)));
    scene.addServer();
    scene.addServer(saying(() => OTHER));
    await scene.track();
    await scene.clock.advance(10 * MINUTE);
    expect(scene.changes).toEqual([HOME, OTHER]);
  });

  test('when one server errs after the address has been away and come back', async () => {
    const scene = new Scene();
    let wrong: string | undefined;
    scene.addServer({ reports: (from) => ({ ...from, address: wrong ?? from.address }) });
    scene.addServer();
    scene.addServer();
    await scene.track();
    for (const address of [NEW, HOME]) {
      scene.world.nat.restart(address);
      await scene.clock.advance(5 * INTERVAL);
    }
    wrong = OTHER;
    await scene.clock.advance(5 * INTERVAL);
    expect(scene.changes).toEqual([HOME, NEW, HOME]);
  });

  test("when a name's addresses lie beyond different uplinks", async () => {
    const scene = new Scene();
    scene.addServer();
    scene.addServer(saying(() => OTHER));
    const records = ['192.0.2.1', '192.0.2.2'];
    scene.world.dns.set('stun.example.org', records);
    await scene.track({ servers: ['stun.example.org'] });
    records.reverse();
    await scene.clock.advance(5 * INTERVAL);
    expect(scene.changes).toEqual([HOME]);
  });
});

test('an answer expires after an hour of silence', async () => {
  const scene = new Scene();
  const server = scene.addServer();
  const tracker = await scene.track();
  server.isUp = false;
  await scene.clock.advance(59 * MINUTE);
  expect(tracker.best()).toBe(HOME);
  await scene.clock.advance(2 * MINUTE);
  expect(scene.changes).toEqual([HOME, undefined]);
  expect(tracker.addresses).toEqual([]);
});

test('after a failure it retries within seconds, then backs off, each time from a new port', async () => {
  const scene = new Scene({ nat: { preservesPorts: true } });
  const polls = new Map<number, number>();
  scene.world.listen({ address: '192.0.2.1', port: 3478 }, (_, { port }) => {
    if (!polls.has(port)) polls.set(port, Math.floor(scene.clock.now() / SECOND));
  });
  await scene.track({ servers: ['192.0.2.1'], timeout: SECOND });
  await scene.clock.advance(2 * MINUTE);
  expect([...polls.values()]).toEqual([0, 3, 8, 17, 34, 64, 94]);
});

test('follows a server that moves, and one whose name is not known at first', async () => {
  const scene = new Scene();
  const [first] = [scene.addServer(), scene.addServer()];
  const tracker = await scene.track({ servers: ['stun.example.org'] });
  scene.world.dns.set('stun.example.org', ['192.0.2.1']);
  await scene.clock.advance(3 * SECOND);
  expect(tracker.best()).toBe(HOME);
  first.isUp = false;
  scene.world.dns.set('stun.example.org', ['192.0.2.2']);
  scene.world.nat.restart(NEW);
  await scene.clock.advance(INTERVAL + 8 * SECOND);
  expect(scene.changes).toEqual([HOME, NEW]);
});

test('lists a private answer, and takes it for the best only if allowed', async () => {
  for (const allowPrivate of [false, true]) {
    const scene = new Scene({ nat: { publicAddress: '172.17.0.1' } });
    scene.addServer();
    const tracker = await scene.track({ allowPrivate });
    expect(tracker.addresses).toMatchObject([{ address: '172.17.0.1', class: 'lan' }]);
    expect(tracker.best()).toBe(allowPrivate ? '172.17.0.1' : undefined);
    expect(scene.failures).toEqual(allowPrivate ? [] : ['stun NO_PUBLIC_ADDRESS']);
  }
});

test('keeps a best address for each family', async () => {
  const scene = new Scene({ host: { IPv4: '10.0.0.2', IPv6: '2001:db8::2' } });
  scene.addServer();
  scene.world.addServer('2001:db8:1::1');
  scene.world.dns.set('stun.example.org', ['192.0.2.1', '2001:db8:1::1']);
  const tracker = await scene.track({ servers: ['stun.example.org'] });
  expect([tracker.best('IPv4'), tracker.best('IPv6')]).toEqual([HOME, '2001:db8::2']);
  expect(tracker.servers.map(({ family }) => family)).toEqual(['IPv4', 'IPv6']);
  expect(scene.failures).toEqual([]);
});

test('takes no IPv4 address from an IPv6 server', async () => {
  const scene = new Scene({ host: { IPv6: '2001:db8::2' } });
  scene.world.addServer('2001:db8:1::1', { reports: () => endpointOf({ address: HOME, port: 9 }) });
  const tracker = await scene.track({ servers: ['2001:db8:1::1'] });
  expect(tracker.addresses).toEqual([]);
  expect(scene.failures).toEqual(['stun NO_PUBLIC_ADDRESS']);
});

test("tells each server's status, and counts its packets", async () => {
  const scene = new Scene();
  scene.addServer();
  scene.addServer().isUp = false;
  scene.world.dns.set('stun.example.org', ['192.0.2.1']);
  const tracker = scene.start({ servers: ['STUN.example.org', '192.0.2.2'] });
  expect(tracker.servers.map(({ status }) => status)).toEqual(['INIT', 'INIT']);
  await scene.clock.advance(6 * SECOND);
  const common = { port: 3478, interval: INTERVAL, retries: 4 };
  expect(tracker.servers).toMatchObject([
    { ...common, host: 'stun.example.org', status: 'OK', mapped: { address: HOME, port: 20_000 } },
    { ...common, host: '192.0.2.2', status: 'FAIL', mapped: undefined, error: { code: 'TIMEOUT' } },
  ]);
  expect(tracker.stats).toMatchObject({
    requestsSent: 2,
    retransmissions: 4,
    responsesReceived: 1,
  });
});

describe('a port that STUN learned', () => {
  const BOUND = { address: '0.0.0.0', port: 40_000 };

  test('is offered only to the subscriber on that very socket', async () => {
    const scene = new Scene();
    scene.addServer();
    const tracker = await scene.track({ attachment: scene.world.attach() });
    const owner = listen(tracker, BOUND);
    const others = [{ port: 40_002 }, { address: '10.0.0.2' }, { protocol: 'tcp' as const }].map(
      (difference) => listen(tracker, { ...BOUND, ...difference }),
    );
    scene.world.nat.restart();
    await scene.clock.advance(INTERVAL);
    expect(owner).toEqual([`+stun ${HOME}:20000`, `-stun ${HOME}:20000`, `+stun ${HOME}:20001`]);
    for (const other of others) expect(other).toEqual([`+stun ${HOME}`]);
    expect(scene.changes).toEqual([HOME]);
  });

  test("is offered to nobody if it is that of the tracker's own socket", async () => {
    const scene = new Scene();
    scene.addServer();
    expect(listen(await scene.track(), BOUND)).toEqual([`+stun ${HOME}`]);
  });

  test('is withheld behind a symmetric NAT, also once a single server is left', async () => {
    const scene = new Scene({ nat: { mapping: 'apdm' } });
    const [first] = [scene.addServer(), scene.addServer()];
    const heard = listen(await scene.track({ attachment: scene.world.attach() }), BOUND);
    first.isUp = false;
    await scene.clock.advance(3 * INTERVAL);
    expect(heard).toEqual([`+stun ${HOME}`]);
  });

  test('is the new one, though a dead server remembers the old', async () => {
    const scene = new Scene();
    const [first] = [scene.addServer(), scene.addServer()];
    const tracker = await scene.track({ attachment: scene.world.attach() });
    first.isUp = false;
    scene.world.nat.restart();
    await scene.clock.advance(INTERVAL + SECOND);
    expect(tracker.addresses).toMatchObject([{ address: HOME, port: 20_001 }]);
  });

  test('goes with its socket', async () => {
    const scene = new Scene();
    scene.addServer();
    const attachment = scene.world.attach();
    const tracker = await scene.track({ attachment });
    attachment.detach();
    await scene.clock.advance(INTERVAL);
    expect(tracker.addresses).toEqual([]);
    expect(scene.failures).toEqual(['stun CLOSED']);
  });
});
