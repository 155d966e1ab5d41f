import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createServer, lookupPublicAddress } from '../../lib/index.js';
import { describeError } from '../../plugins/cli/advice.js';
import { run as addresses } from '../../plugins/cli/commands/addresses.js';
import { run as check } from '../../plugins/cli/commands/check.js';
import { tellOfFailingServers } from '../../plugins/cli/failing-servers.js';
import { planOf } from '../../plugins/cli/serve/plan.js';
import { namedServers } from '../../plugins/cli/servers.js';
import { Loopback } from '../tracker/loopback.js';
import { MINUTE, Scene } from '../tracker/scene.js';

let told: string[];
beforeEach(() => {
  told = [];
  vi.stubEnv('STUNMUX_SERVERS', '');
  vi.spyOn(console, 'error').mockImplementation((line) => told.push(line));
  vi.spyOn(console, 'log').mockImplementation(() => {});
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

test('a server without its flag gets the flag', async () => {
  await expect(check(['stun.example.org'])).rejects.toThrow('write --server stun.example.org.');
});

test('choices read as a list, and a string is quoted', async () => {
  await expect(addresses(['--via', 'igd'])).rejects.toThrow('must be pcp, natpmp or upnp,');
  await expect(createServer({ port: '3478' as never })).rejects.toThrow('not "3478".');
});

test.each(['Host:99999', 'stun:a b', 'turn:relay', '[::1', ':'])(
  'STUNMUX_SERVERS=%s is blamed for its own fault, and for no other',
  async (value) => {
    vi.stubEnv('STUNMUX_SERVERS', value);
    const error = await lookupPublicAddress({ servers: namedServers(undefined) }).catch((e) => e);
    expect(error.code).toBe('INVALID_ARGUMENT');
    expect(describeError(error)).toContain('STUNMUX_SERVERS');
    expect(describeError(new Error('the disk is full.'))).toBe('the disk is full.');
  },
);

test('check advises no port forward when the gateway is silent', async (context) => {
  const { name } = await new Loopback(context).stun(undefined);
  await check(['--server', name, '--gateway', name, '--timeout', '20ms', '--family', '4']);
  expect(told).toEqual([expect.stringMatching(/answer from the gateway.*tell its address\.$/s)]);
});

test('AUTO with nothing to find the address says so', async () => {
  await addresses([
    '--no-gateway',
    '--no-interfaces',
    '--manual',
    '10.0.0.9',
    '--manual=AUTO:5060',
  ]);
  expect(told).toEqual([expect.stringMatching(/AUTO:5060 is left out.*Add a --server/)]);
});

test('a server that never answers is named once, while another does', async () => {
  const scene = new Scene();
  scene.addServer();
  const stop = tellOfFailingServers(await scene.track({ servers: ['192.0.2.1', 'misspelt.test'] }));
  await scene.clock.advance(MINUTE);
  stop();
  stop();
  expect(told).toEqual([expect.stringContaining('misspelt.test')]);
});

test('serve warns of --ddp in full mode only', async () => {
  expect((await planOf(['--ddp', '--mode', 'full'])).warnings).toEqual([
    expect.stringContaining('--ddp bans a user'),
  ]);
  expect((await planOf(['--ddp'])).warnings).toEqual([]);
});

test('Ctrl-C is not blamed on a caller', async () => {
  const options = { servers: ['127.0.0.1:9'], signal: AbortSignal.abort() };
  const error = await lookupPublicAddress(options).catch((cause) => cause);
  expect(describeError(error)).toBe('stopped before it was done.');
});
