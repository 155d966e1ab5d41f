import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findGateway } from '../../lib/gateway/index.js';
import type { Attachment } from '../../lib/index.js';
import { LiveTracker } from '../../lib/tracker/tracker.js';
import { World } from '../support/world.js';
import { adminForTest } from './support.js';

test.each([
  ['stun set debug on', 'STUN Debugging Enabled'],
  ['stun set debug off', 'STUN Debugging Disabled'],
  ['\ufeff  STUN\tSet   DEBUG\u00a0On \r\n', 'STUN Debugging Enabled'],
  ['stun set debug IP 192.0.2.1', 'STUN Debugging Enabled for address: 192.0.2.1'],
  ['stun set debug ip [2001:DB8:0::1]:9', 'STUN Debugging Enabled for address: [2001:db8::1]:9'],
  ['stun set pcap OFF', 'STUN Capture Disabled'],
  ['stun show addresses', 'No address is known.'],
  ['stun show calls', 'No call has media.'],
  ['stun show stats', 'This process keeps no counters.'],
  ['   ', ''],
])('%j is answered with %j', async (line, text) => {
  const { execute } = adminForTest().admin;
  expect(await execute(line)).toEqual({ ok: true, text });
});

test.each([
  ['stun set debug', /^Usage: stun set debug \{on\|off\}\n/],
  ['stun set debug maybe', /^Usage: stun set debug \{on\|off\}\n/],
  ['stun set debug on please', /^Usage: stun set debug \{on\|off\}\n/],
  ['stun set debug ip', /^Usage: stun set debug ip ADDRESS/],
  ['stun set debug ip pbx.example', /is not an IP address/],
  ['stun set debug ip 192.0.2.1:0', /needs a port from 1/],
  ['stun set pcap', /^Usage: stun set pcap/],
  ['stun set pcap on', /^Usage: stun set pcap/],
  ['stun show status now', /^Usage: stun show status\n[^\n]*$/],
  ['stun show', /^No such command 'stun show'.*\nUsage: stun show status\n/],
  ['core\x1b[2J show', /^No such command 'core\\x1b\[2J show' \(type 'help' for a list\)$/],
  ['stun check', /knows no STUN server/],
  ['help nothing', /^Usage: help/],
  [`help${' '.repeat(5000)}`, /4096 bytes at most/],
])('wrong command %# fails with its usage or its cause', async (line, text) => {
  const { admin, taps } = adminForTest();
  expect(await admin.execute(line)).toEqual({ ok: false, text: expect.stringMatching(text) });
  expect(taps.size).toBe(0);
});

test('help lists every command, and explains one', async () => {
  const { admin } = adminForTest();
  const lines = (await admin.execute('HELP')).text.split('\n');
  expect(lines.map((line) => line.split('  ')[0])).toEqual([
    'stun set debug {on|off}',
    'stun set debug ip ADDRESS[:PORT]',
    'stun set pcap {FILE|off}',
    'stun show status',
    'stun show addresses',
    'stun show calls',
    'stun show stats',
    'stun check [SERVER...]',
    'help [COMMAND]',
  ]);
  expect((await admin.execute('help stun set pcap')).text).toMatch(/^Usage: stun set pcap.*\n.*$/);
});

test('any line gets a reply without control characters', async () => {
  const { admin } = adminForTest();
  const start = fc.constantFrom('', 'stun ', 'help ', 'stun set debug ip ', 'stun show ');
  await fc.assert(
    fc.asyncProperty(start, fc.string({ unit: 'binary-ascii' }), async (words, rest) => {
      const { text } = await admin.execute(words + rest);
      expect(text.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    }),
    { seed: 1 },
  );
});

test("status has Asterisk's columns, and follows a keep-alive from INIT to OK to FAIL", async () => {
  const world = new World({ nat: { publicAddress: '203.0.113.1' } });
  const server = world.addServer('198.51.100.7');
  world.dns.set('stun.example.org', ['198.51.100.7']);
  const stun = world.attach();
  const { admin } = adminForTest({ attachments: [stun] }, world);
  const status = async () => (await admin.execute('stun show status')).text.split('\n');

  const keepAlive = stun.keepAlive('stun.example.org', { interval: 30_000 });
  expect(await status()).toEqual([
    'Hostname                  Port  Period  Retries  Status  ExternAddr       ExternPort',
    'stun.example.org          3478  30      4        INIT    0.0.0.0          0',
  ]);
  await world.clock.advance(1000);
  const port = keepAlive.mapped?.port;
  expect((await status())[1]).toBe(
    `stun.example.org          3478  30      4        OK      203.0.113.1      ${port}`,
  );
  expect((await admin.execute('stun show addresses')).text).toMatch(
    new RegExp(`^Address +Class +Source\n203.0.113.1:${port} +global +stun$`),
  );
  server.isUp = false;
  await world.clock.advance(45_000);
  expect((await status())[1]).toMatch(/ 30 +4 +FAIL /);
  expect((await admin.execute('stun show addresses')).text).toBe('No address is known.');
});

test("stats add the host's counters to those of the attachments of the moment", async () => {
  const world = new World();
  world.addServer('198.51.100.7');
  const calls = new Set<Attachment>();
  const stats = async () => ({ requestsSent: 10, rateLimited: 3, calls: { open: 1 }, name: 'x' });
  const { admin } = adminForTest({ attachments: () => calls, stats }, world);
  const counters = async () =>
    Object.fromEntries(
      (await admin.execute('stun show stats')).text.split('\n').map((line) => line.split(/ {2,}/)),
    );

  expect(await counters()).toEqual({
    'Attached sockets': '0',
    'Requests sent': '10',
    'Rate limited': '3',
    'Calls open': '1',
  });
  for (const stun of [world.attach(), world.attach()]) {
    calls.add(stun);
    await world.clock.run(stun.request('198.51.100.7'));
  }
  expect(await counters()).toMatchObject({ 'Attached sockets': '2', 'Requests sent': '12' });
});

test('a tracker gives status, addresses, counters and the servers to check', async () => {
  const world = new World({ nat: { publicAddress: '203.0.113.1' } });
  world.addServer('198.51.100.7', { otherAddress: '198.51.100.8' });
  const tracker = new LiveTracker(
    { ...world.platform, interfaces: () => ({}), findGateway },
    {
      servers: ['198.51.100.7', '192.0.2.9:19302'],
      manual: ['[2001:db8::5]:5060'],
      gateway: false,
    },
  );
  const { admin } = adminForTest({ tracker }, world);
  const rowsOf = async (line: string) =>
    (await world.clock.run(admin.execute(line))).text.split('\n').map((row) => row.split(/ +/));
  await world.clock.advance(6000);

  expect((await rowsOf('stun show status')).slice(1)).toEqual([
    ['198.51.100.7', '3478', '30', '4', 'OK', '203.0.113.1', expect.stringMatching(/^\d+$/)],
    ['192.0.2.9', '19302', '30', '4', 'FAIL', '0.0.0.0', '0'],
  ]);
  expect((await rowsOf('stun show addresses')).slice(1).sort()).toEqual([
    ['203.0.113.1', 'global', 'stun'],
    ['[2001:db8::5]:5060', 'global', 'manual'],
  ]);
  expect(await rowsOf('stun show stats')).toContainEqual([
    'Retransmissions',
    String(tracker.stats.retransmissions),
  ]);
  expect((await rowsOf('stun check')).join()).toContain('203.0.113.1');
  await tracker.close();
});

test('counters that fail or never come are a failed reply', async () => {
  const failing = adminForTest({ stats: () => Promise.reject(new Error('worker 2 is gone')) });
  expect(await failing.admin.execute('stun show stats')).toEqual({
    ok: false,
    text: 'worker 2 is gone',
  });
  const { admin, world } = adminForTest({ stats: () => new Promise(() => {}) });
  expect(await world.clock.run(admin.execute('stun show stats'))).toEqual({
    ok: false,
    text: 'no reply in 15s.',
  });
});

test("check asks the host's servers, or those that are named", async () => {
  const world = new World({ nat: { publicAddress: '203.0.113.1' } });
  const own = world.addServer('198.51.100.7', { otherAddress: '198.51.100.8' });
  const named = world.addServer('192.0.2.7', { otherAddress: '192.0.2.8' });
  const { admin } = adminForTest({ servers: ['198.51.100.7'] }, world);
  const report = { ok: true, text: expect.stringContaining('203.0.113.1') };

  expect(await world.clock.run(admin.execute('stun check 192.0.2.7'))).toEqual(report);
  expect([own.packetsSentToIt > 0, named.packetsSentToIt > 0]).toEqual([false, true]);
  expect(await world.clock.run(admin.execute('stun check'))).toEqual(report);
  expect(own.packetsSentToIt).toBeGreaterThan(0);
});

test('close ends a check under way, leaves nothing, and refuses what comes later', async () => {
  const { admin, world, taps } = adminForTest({ servers: ['198.51.100.7'] });
  await admin.execute('stun set debug on');
  const checking = admin.execute('stun check');
  await world.clock.advance(100);
  expect(world.openSockets).toBeGreaterThan(0);

  await admin.close();
  const closed = { ok: false, text: 'the admin commands were closed.' };
  expect([await checking, await admin.execute('stun set debug on')]).toEqual([closed, closed]);
  await world.clock.advance(0);
  expect([world.openSockets, world.clock.pendingTimers, taps.size]).toEqual([0, 0, 0]);
});
