import { expect, test } from 'vitest';
import { checkRelays } from '../../lib/check/relay.js';
import { parseRelayUrl } from '../../lib/turn/ice-servers.js';
import { type RelayBehaviour, SimulatedRelay } from '../support/simulated-relay.js';
import { World } from '../support/world.js';

async function check(behaviour: RelayBehaviour, prepare = (_: World) => {}) {
  const world = new World({ nat: { mapping: 'apdm' } });
  const relay = new SimulatedRelay(world, '203.0.113.14', behaviour);
  prepare(world);
  const servers = relay.iceServer.urls.flatMap(parseRelayUrl);
  const options = { ...relay.iceServer, servers, timeout: 5000 };
  const reports = await world.clock.run(checkRelays(options, world.platform));
  await world.clock.advance(100);
  expect([relay.allocations, world.openSockets, world.clock.pendingTimers]).toEqual([0, 0, 0]);
  return reports.map((report) => report.error?.message ?? report.isReachedFromOutside);
}

test('each transport is proved from outside, also under a quota of one', async () => {
  expect(await check({})).toEqual([true, true, true]);
  expect(await check({ quota: 1 })).toEqual([true, true, true]);
});

test('where UDP is blocked, the relay proves itself, and the port is named', async () => {
  const blocked = expect.stringContaining('blocks UDP port 3478');
  expect(
    await check({ protocols: ['tcp', 'tls'] }, (world) => {
      world.meddle = (packet, to) => (to.port >= 50_000 ? [] : [packet]);
    }),
  ).toEqual([blocked, false, false]);
});

test('a relay whose relayed ports are closed fails, although it allocates', async () => {
  const reports = await check({}, (world) => {
    world.meddle = (packet, to) => (to.port >= 50_000 ? [] : [packet]);
  });
  expect(reports).toEqual(Array(3).fill(expect.stringContaining('range of UDP ports')));
});

test('a relay that allocates and then forbids every peer fails', async () => {
  const reports = await check({ refuses: { ChannelBind: 403, CreatePermission: 403 } });
  expect(reports).toEqual(Array(3).fill(expect.stringContaining('403')));
});
