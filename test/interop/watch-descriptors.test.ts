import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Program, run } from '../support/program.js';
import { Loopback } from '../tracker/loopback.js';

const [OLD, NEW] = ['198.51.100.1', '198.51.100.2'];

async function limit({ child }: Program, descriptors: number) {
  const outcome = await run(['prlimit', `--pid=${child.pid}`, `--nofile=${descriptors}:`]);
  expect(outcome).toMatchObject({ code: 0 });
}

test('addresses --watch says that it is out of descriptors, and recovers', async (context) => {
  const host = new Loopback(context);
  const site = await host.http(OLD);
  const flags = ['--watch', '--interval', '100ms', '--no-gateway', '--http', site.url];
  const watch = host.stunmux(['addresses', ...flags]);
  await watch.waitFor(/100\.1 /);
  await limit(watch, 3);
  await watch.waitFor(/interface source failed: this process is at its limit of open files/);
  site.says = NEW;
  await limit(watch, 256);
  await watch.waitFor(/add +198.51.100.2/);
  await watch.waitFor(/interface look-up works again/);
  expect((await watch.stop()).code).toBe(0);
});

test('externip --watch and its console go on without descriptors, and catch up', async (context) => {
  const host = new Loopback(context);
  const server = await host.stun(OLD);
  const control = ['--control', join(host.folder(), 'control')];
  const flags = ['--watch', '--interval', '100ms', '--exec', 'echo "ran $STUNMUX_ADDRESS"'];
  const watch = host.stunmux(['externip', '--server', server.name, ...flags, ...control]);
  await watch.waitFor(/ran 198.51.100.1/);
  const terminal = host.stunmux(['console', ...control]);
  const type = (line: string) => terminal.child.stdin?.write(`${line}\n`);
  type('stun show addresses');
  await terminal.waitFor(/100\.1 /);

  await Promise.all([limit(watch, 3), limit(terminal, 3)]);
  server.says = NEW;
  await watch.waitFor(/could not start/);
  type(`stun set pcap ${join(host.folder(), 'stun.pcap')}`);
  await terminal.waitFor(/cannot capture .* limit of open files/);
  type('stun show addresses');
  await terminal.waitFor(/100\.2 /);

  await limit(watch, 256);
  await watch.waitFor(/ran 198.51.100.2/);
  // The console reports its failed command.
  expect([(await terminal.stop()).code, (await watch.stop()).code]).toEqual([1, 0]);
});
