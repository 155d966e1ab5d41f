import { expect, test, vi } from 'vitest';
import type { ServerOptions } from '../../lib/index.js';
import { planListeners, siteOf } from '../../lib/server/listener-plan.js';
import { settingsOf } from '../../lib/server/options.js';
import { selfSigned } from '../support/certificate.js';
import { eventually, FULL, serverForTest } from './clients.js';

const HOST = new Map([
  ['lo', ['127.0.0.1', '::1']],
  ['eth0', ['192.0.2.1', 'fe80::1%eth0', '2001:db8::1', '2001:db8::2']],
  ['eth1', ['192.0.2.2']],
]);

const udp = (port: number, ...hosts: string[]) => hosts.map((host) => `UDP ${host}:${port}`);
const square = (...hosts: string[]) => hosts.flatMap((at) => [...udp(3478, at), ...udp(3479, at)]);

test.each<[ServerOptions, string[]]>([
  [{}, udp(3478, '127.0.0.1', '192.0.2.1', '192.0.2.2')],
  [{ address: '0.0.0.0', port: 1 }, udp(1, '127.0.0.1', '192.0.2.1', '192.0.2.2')],
  [{ address: 'eth1', altAddress: 'ignored', altPort: 3478 }, udp(3478, '192.0.2.2')],
  [{ address: '2001:DB8:0::1' }, udp(3478, '[2001:db8::1]')],
  [{ protocol: 'tcp', family: ['IPv4', 'IPv6'] }, ['TCP 0.0.0.0:3478', 'TCP [::]:3478']],
  [{ address: 'eth1', cert: 'c', key: 'k' }, ['UDP 192.0.2.2:3478', 'TLS 192.0.2.2:5349']],
  [{ mode: 'full' }, square('192.0.2.1', '192.0.2.2')],
  [{ mode: 'full', address: 'eth1' }, square('192.0.2.2', '192.0.2.1')],
  [{ mode: 'full', altAddress: '192.0.2.1' }, square('192.0.2.2', '192.0.2.1')],
  [
    { mode: 'full', family: 'IPv6', address: 'eth0', altAddress: 'eth0' },
    square('[2001:db8::1]', '[2001:db8::2]'),
  ],
])('%j listens on %j', (options, expected) => {
  expect(planListeners(settingsOf(options), HOST).map(({ name }) => name)).toEqual(expected);
});

test('where the interfaces are hidden, it takes the wildcard and claims no origin', () => {
  const [spec, ...others] = planListeners(settingsOf({}), undefined);
  expect([spec.name, others]).toEqual(['UDP 0.0.0.0:3478', []]);
  expect(siteOf(spec).origin(undefined)).toBeUndefined();
});

test.each<[object, string]>([
  [{ mode: 'fast' }, '`mode` must be basic or full, not "fast"'],
  [{ family: 4 }, '`family` must be IPv4 or IPv6, not "4"'],
  [{ port: 65_536 }, '`port` must be a whole number from 0 to 65535'],
  [{ maxConnections: 0 }, '`maxConnections` must be a whole number from 1 to 100000'],
  [{ rateLimit: 0.5 }, '`rateLimit` must be a whole number'],
  [{ address: 'eth9' }, '`address` "eth9" is neither an IP address nor an interface'],
  [{ address: '224.0.0.1' }, '`address` 224.0.0.1 is not an address that a host can have'],
  [{ family: 'IPv6' }, '`address` 127.0.0.1 is an IPv4 address, which `family` leaves out'],
  [{ family: ['IPv4', 'IPv6'] }, '`family` asks for IPv6, but `address` has no such address'],
  [{ ...FULL, altAddress: 'lo' }, '`address` and `altAddress` are both 127.0.0.1'],
  [{ mode: 'full' }, 'full mode needs two IPv4 addresses, and found none for `altAddress`'],
  [{ ...FULL, port: 5, altPort: 5 }, '`port` and `altPort` are both 5'],
  [{ advertisedAddress: 'example.org' }, "`advertisedAddress` must be a host's IP address"],
  [{ advertisedAddress: ['192.0.2.1', '192.0.2.2'] }, 'takes one address for each family'],
  [
    { ...FULL, advertisedAddress: '192.0.2.1', altAdvertisedAddress: '192.0.2.1' },
    '`advertisedAddress` and `altAdvertisedAddress` are both 192.0.2.1',
  ],
  [{ protocol: 'tls' }, 'serving TLS needs both `cert` and `key`'],
  [{ cert: 'junk', key: 'junk' }, '`cert` and `key` must be a certificate and its'],
  [{ ...selfSigned(), key: selfSigned().key }, 'key values mismatch'],
])('wrong options, case %#, are refused by name', async (options, message) => {
  await expect(serverForTest(options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining(message),
  });
});

test('a listed address that cannot be bound yet is tried again, with one warning', async () => {
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const interfaces = () => new Map([['eth0', ['127.0.0.1', '203.0.113.7']]]);
  const { server, clock } = await serverForTest({ address: 'eth0', logger }, { interfaces });
  for (let scan = 0; scan < 3; scan++) {
    await clock.advance(1000);
    await eventually(() => clock.pendingTimers).toBe(1);
  }
  expect(server.endpoints).toMatchObject([{ address: '127.0.0.1' }]);
  expect(logger.warn).toHaveBeenCalledOnce();
});
