import { expect, onTestFinished, test, vi } from 'vitest';
import { run as map } from '../../plugins/cli/commands/map.js';
import { routerOnLoopback } from '../gateway/loopback.js';
import { freePorts, scratch } from '../server/serve.js';
import { Program, STUNMUX } from '../support/program.js';

test('map deletes its mapping at SIGHUP, and outlasts a second one', async () => {
  const { router, gateway } = await routerOnLoopback();
  onTestFinished(() => void vi.restoreAllMocks());
  vi.spyOn(console, 'log').mockImplementation(() => {});
  const mapped = new Promise((resolve) => vi.spyOn(console, 'error').mockImplementation(resolve));
  const exited = map(['5060/udp', '--gateway', gateway, '--via', 'pcp', '--timeout', '30s']);
  await mapped;
  expect(router.rows).toHaveLength(1);
  expect([process.emit('SIGHUP'), process.emit('SIGHUP')]).toEqual([true, true]);
  expect([await exited, router.rows]).toEqual([0, []]);
});

test('Ctrl-C that ends a worker before it listens is no failure', async () => {
  const stall = `if (process.send) {
    console.error('stalled');
    await new Promise(() => setInterval(() => {}, 1000));
  }`;
  const env = { NODE_OPTIONS: `--import=${scratch({ 'stall.mjs': stall })('stall.mjs')}` };
  const [{ address, port }] = await freePorts('127.0.0.79');
  const flags = ['--workers', '2', '--primaryinterface', address, '--primaryport', `${port}`];
  const serve = new Program([...STUNMUX, 'serve', ...flags], { env, detached: true });
  await serve.waitFor(/stalled/);
  // As a terminal does: to the whole process group.
  process.kill(-serve.child.pid, 'SIGINT');
  expect((await serve.exited).code).toBe(0);
});
