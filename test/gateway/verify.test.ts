import { expect, test } from 'vitest';
import { verifyGatewayOn } from '../../lib/gateway/verify.js';
import { endpointOf, type MapOptions, type PortMapping } from '../../lib/index.js';
import { World } from '../support/world.js';

const PUBLIC = '203.0.113.1';
const SERVER = '198.51.100.10';
const EXTERNAL_PORT = 999;

test.each([
  { forwards: true, reachable: true, reason: 'came through' },
  { forwards: false, reachable: false, reason: 'nothing comes through' },
  { forwards: true, address: '100.64.0.1', reachable: false, reason: 'Another NAT' },
  { forwards: true, responsePort: 'ignores', reachable: null, reason: 'cannot test' },
  { forwards: true, responsePort: 'refuses', reachable: null, reason: 'cannot test' },
] as const)('$reason: %j', async (scene) => {
  const { forwards, address = PUBLIC, responsePort, reachable, reason } = scene;
  const world = new World({ nat: { publicAddress: PUBLIC, mapping: 'apdm', filtering: 'apdf' } });
  world.addServer(SERVER, { responsePort });
  const mapped = new Set<number>();
  const inbound = world.nat.inbound.bind(world.nat);
  world.nat.inbound = (from, to) =>
    forwards && to.port === EXTERNAL_PORT
      ? endpointOf({ address: '10.0.0.2', port: [...mapped][0] })
      : inbound(from, to);
  const map = async ({ port }: MapOptions) => {
    mapped.add(port);
    const close = async () => void mapped.delete(port);
    return { external: endpointOf({ address, port: EXTERNAL_PORT }), close } as PortMapping;
  };

  const verdict = verifyGatewayOn(world.platform, { map }, { servers: SERVER });
  expect(await world.clock.run(verdict)).toEqual({
    reachable,
    reason: expect.stringContaining(reason),
  });
  // A packet on its way is a timer too.
  await world.clock.advance(world.link.rtt);
  expect([mapped.size, world.openSockets, world.clock.pendingTimers]).toEqual([0, 0, 0]);
});
