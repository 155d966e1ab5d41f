import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { seededRandom } from '../support/random.js';
import { MINUTE, Scene } from './scene.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

/** Without machine code, which grows for as long as the compiler finds work. */
function liveHeap() {
  collectGarbage();
  return getHeapSpaceStatistics()
    .filter(({ space_name }) => !/code|trusted/.test(space_name))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);
}

/** Longer than the default, which would make this the slowest test by far. */
const INTERVAL = 10 * MINUTE;

test('two weeks of changes and outages leave timers, sockets and heap flat', async () => {
  const random = seededRandom(7);
  const scene = new Scene();
  const { world, lan, clock } = scene;
  const servers = [scene.addServer(), scene.addServer(), scene.addServer()];
  const tracker = await scene.track({
    gateway: true,
    interfaces: true,
    manual: ['AUTO:5060', 'pbx.example.org:5061'],
    timeout: 1000,
    interval: INTERVAL,
    scanInterval: INTERVAL,
  });

  scene.changes.length = 0;

  /** Three hours: an outage, then a new address. */
  async function changeOnce(step: number) {
    const address = `203.0.113.${1 + step}`;
    const subscription = tracker.subscribe({ address: '::', port: 1024 + step }, () => {});
    const withdraw = tracker.add(`peer${step}.example.org:5060`);
    for (const server of servers) server.isUp = random() < 0.5;
    lan.isRouterUp = random() < 0.7;
    world.dns.clear();
    await clock.advance(3 * INTERVAL);

    servers[step % servers.length].isUp = true;
    await clock.advance(2 * INTERVAL);
    world.nat.restart(address);
    world.dns.set('pbx.example.org', [address]);
    lan.router.behaviour.external = address;
    lan.isRouterUp = true;
    scene.interfaces.eth0 = [`10.0.${step}.2`];
    await clock.advance(13 * INTERVAL);

    expect(scene.changes, `step ${step}`).toEqual([address]);
    withdraw();
    subscription.close();
    scene.changes.length = scene.events.length = scene.failures.length = 0;
  }

  const heaps: number[] = [];
  for (let day = 0; day < 14; day++) {
    for (let step = 0; step < 8; step++) {
      await changeOnce(8 * day + step);
      expect(clock.pendingTimers).toBeLessThanOrEqual(24);
      expect(world.openSockets + lan.held.sockets).toBeLessThanOrEqual(3);
    }
    heaps.push(liveHeap());
  }
  // The first week warms the engine up. In the second, 300 bytes kept from each poll would show.
  expect(heaps[13] - heaps[6]).toBeLessThan(900_000);

  await clock.run(tracker.close());
  await clock.advance(50);
  expect(clock.pendingTimers + world.openSockets + lan.held.sockets).toBe(0);
});
