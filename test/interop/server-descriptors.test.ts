import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Endpoint } from '../../lib/index.js';
import { routerOnLoopback } from '../gateway/loopback.js';
import { binding, eventually, tcpClient, udpClient } from '../server/clients.js';
import { childrenOf, serveForTest } from '../server/serve.js';
import { Program, run, STUNMUX } from '../support/program.js';

const LIMIT = 256;

/** Connections that send nothing, made one after the other. */
async function idleClients({ address, port }: Endpoint, count: number) {
  const sockets = [];
  const close = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(close);
  for (let i = 0; i < count; i++) {
    await new Promise((resolve) => {
      sockets.push(connect(port, address).on('connect', resolve).on('error', resolve).resume());
    });
  }
  return { close, countOpen: () => sockets.filter(({ destroyed }) => !destroyed).length };
}

/** Sets the soft limit of a running process. At 3, it can open nothing more. */
async function limitDescriptors(pid: number | undefined, limit: number) {
  expect(await run(['prlimit', `--pid=${pid}`, `--nofile=${limit}:`])).toMatchObject({ code: 0 });
}

describe.each([[[]], [['--workers', '2']]])('serve %j', (flags) => {
  test('refuses clients before descriptors run out, and goes on with all else', async () => {
    const prlimit = ['prlimit', `--nofile=${LIMIT}`];
    const { program, primary, control, metrics } = await serveForTest(flags, prlimit);
    const batches = [];
    const open = () => batches.reduce((sum, batch) => sum + batch.countOpen(), 0);
    // In batches, since a burst would be shed by the workers' parent, and never fill them.
    while (batches.length < 8) {
      batches.push(await idleClients(primary, 80));
      await eventually(async () => (await metrics()).connections - open()).toBe(0);
    }
    const full = await metrics();
    expect(full.connections_accepted_total + full.connections_refused_total).toBe(640);
    expect(full.connections).toBeGreaterThan((full.workers * LIMIT) / 2);
    expect(full.connections).toBeLessThan(full.workers * LIMIT);
    expect(await (await udpClient()).ask(binding(), primary)).toMatchObject({ class: 'success' });
    const shown = await run([...STUNMUX, 'console', '--control', control, '-x', 'stun show stats']);
    expect(shown).toMatchObject({ code: 0, stderr: '' });

    for (const batch of batches) batch.close();
    await eventually(async () => (await metrics()).connections).toBe(0);
    expect(await (await tcpClient(primary)).ask()).toMatchObject({ class: 'success' });
    expect((await metrics()).worker_restarts_total).toBe(0);
    const { code, stderr } = await program.stop();
    expect([code, stderr.match(/limit of open files/g)?.length]).toEqual([0, full.workers]);
  });

  test('answers UDP with no descriptor left at all', async () => {
    const { program, primary, http, metrics } = await serveForTest(flags);
    const pids = [program.child.pid, ...childrenOf(program)];
    // This connection stays open, so that a scrape gets through while nothing can be opened.
    await metrics();
    for (const pid of pids) await limitDescriptors(pid, 3);
    await idleClients(primary, 10);
    await idleClients(http, 10);
    await metrics().catch(() => {});
    expect(await (await udpClient()).ask(binding(), primary)).toMatchObject({ class: 'success' });

    for (const pid of pids) await limitDescriptors(pid, LIMIT);
    await eventually(() => metrics().catch(() => {})).toMatchObject({ worker_restarts_total: 0 });
    expect(await program.stop()).toMatchObject({ code: 0 });
  });
});

test('serve replaces a worker once it has descriptors again', async () => {
  const { program } = await serveForTest(['--workers', '1']);
  await limitDescriptors(program.child.pid, 3);
  process.kill(childrenOf(program)[0], 'SIGKILL');
  await program.waitFor(/worker failed/);
  await limitDescriptors(program.child.pid, LIMIT);
  await program.waitFor(/worker replaced/);
  expect(await program.stop()).toMatchObject({ code: 0 });
});

test.each(['pcp', 'upnp'])('map by %s outlasts a time without descriptors', async (via) => {
  const { router, gateway } = await routerOnLoopback({ longestLease: 2 });
  const map = new Program([...STUNMUX, 'map', '5060/udp', '--gateway', gateway, '--via', via]);
  onTestFinished(() => void map.child.kill('SIGKILL'));
  await map.waitFor(/forwards to/);
  await limitDescriptors(map.child.pid, 3);
  await map.waitFor(/mapping is lost.*open files/);
  await limitDescriptors(map.child.pid, LIMIT);
  await eventually(() => map.stdout).toBe('203.0.113.1:5060\n'.repeat(2));
  expect([(await map.stop()).code, router.rows]).toEqual([0, []]);
});
