import { expect, onTestFinished, test } from 'vitest';
import { routerOnLoopback } from '../gateway/loopback.js';
import { Program, run, STUNMUX } from '../support/program.js';

const command = (gateway: string, ...args: string[]) => [
  ...STUNMUX,
  ...['map', '--gateway', gateway, '--timeout', '30s', ...args],
];

async function hold(gateway: string, ...args: string[]) {
  const map = new Program(command(gateway, ...args));
  onTestFinished(() => void map.child.kill('SIGKILL'));
  await map.waitFor(/forwards to/);
  return map;
}

test.each([
  ['SIGINT', '5060/udp', 'pcp'],
  ['SIGTERM', '5060/TCP', 'upnp'],
] as const)('prints the endpoint, and deletes the mapping on %s', async (signal, port, via) => {
  const { router, gateway } = await routerOnLoopback();
  const map = await hold(gateway, port, '--via', via, '--external-port', '15060');
  expect(router.rows).toMatchObject([{ port: 5060, protocol: port.slice(-3).toLowerCase() }]);
  expect(await map.stop(signal)).toMatchObject({ code: 0, stdout: '203.0.113.1:15060\n' });
  expect(router.rows).toEqual([]);
});

test('prints a new endpoint, and says when that is not public', async () => {
  const { router, gateway } = await routerOnLoopback({ longestLease: 2 });
  const map = await hold(gateway, '5060/udp', '--via', 'pcp');
  router.behaviour.external = '192.168.0.5';
  await map.waitFor(/192.168.0.5:5060/);
  const { stdout, stderr } = await map.stop();
  expect(stdout).toBe('203.0.113.1:5060\n192.168.0.5:5060\n');
  expect(stderr).toMatch(/192.168.0.5 is not public.*double NAT/);
});

test.each(['pcp', 'upnp'])('maps a range by %s, with progress, and deletes it', async (via) => {
  const { router, gateway } = await routerOnLoopback();
  const map = await hold(gateway, '10000-10029/udp', '--via', via);
  const ports = Array.from({ length: 30 }, (_, n) => 10_000 + n);
  expect(router.rows).toMatchObject(ports.map((port) => ({ port, externalPort: port })));
  const { code, stdout, stderr } = await map.stop();
  expect([code, stdout, router.rows]).toEqual([0, '203.0.113.1:10000-10029\n', []]);
  expect(stderr).toMatch(/mapped 20 of 30 ports.*forwards to 127.0.0.1:10000-10029\/udp/s);
});

test('prints a range once when the address changes', async () => {
  const { router, gateway } = await routerOnLoopback({ longestLease: 2 });
  const map = await hold(gateway, '10000-10005/udp', '--via', 'pcp', '--external-port', '20000');
  router.behaviour.external = '203.0.113.2';
  await map.waitFor(/113.2:/);
  expect((await map.stop()).stdout).toBe('203.0.113.1:20000-20005\n203.0.113.2:20000-20005\n');
});

test('a range with a port that is taken fails whole', async () => {
  const { router, gateway } = await routerOnLoopback();
  router.occupy(10_003);
  const { code, stdout, stderr } = await run(command(gateway, '10000-10009/udp'));
  expect([code, stdout, router.rows.length]).toEqual([1, '', 1]);
  expect(stderr).toMatch(/after 3 of 10: .* does not grant the external port 10003/);
});

test('a refusal exits 1 with its cause', async () => {
  const { gateway } = await routerOnLoopback({ forbids: true });
  expect(await run(command(gateway, '5060/udp'))).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('Allow port mapping'),
  });
});

test.each([
  [['5060'], 'such as 5060/udp'],
  [['70000/udp'], 'from 1 to 65535'],
  [['10099-10000/udp'], 'lower port first'],
  [['10000-20000/udp'], 'rtp.conf'],
  [['1-9/udp', '--external-port', '65530'], 'past 65535'],
  [['5060/sctp'], 'udp or tcp'],
  [['5060/udp', '--via', 'igd'], '--via must be'],
])('%j is bad usage', async (args, complaint) => {
  const { gateway } = await routerOnLoopback();
  expect(await run(command(gateway, ...args))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(complaint),
  });
});
