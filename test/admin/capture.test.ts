import { once } from 'node:events';
import * as fs from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { CaptureFile } from '../../lib/admin/trace/capture-file.js';
import { adminForTest, scratchDirectory, stunPacket } from './support.js';

async function capturing(name = 'stun.pcap') {
  const host = adminForTest();
  const file = join(scratchDirectory(), name);
  const reply = await host.admin.execute(`stun set pcap ${file}`);
  expect(reply).toEqual({ ok: true, text: `STUN Capture Enabled: ${file}` });
  const stop = async () => (await host.admin.execute('stun set pcap off')).text;
  return { ...host, file, stop };
}

/** The IP packets in a file. */
function packetsIn(file: string) {
  const bytes = fs.readFileSync(file);
  const packets: Buffer[] = [];
  let at = 24;
  while (at < bytes.length) {
    const end = at + 16 + bytes.readUInt32BE(at + 8);
    packets.push(bytes.subarray(at + 16, end));
    at = end;
  }
  expect(at).toBe(bytes.length);
  return packets;
}

async function spyOnWrites(file: string) {
  const handle = await open(file);
  await handle.close();
  const spy = vi.spyOn(Object.getPrototypeOf(handle), 'writeFile');
  onTestFinished(() => spy.mockRestore());
  return spy;
}

test('a capture is private, and holds STUN alone, in IP and UDP headers', async () => {
  const { file, feed, stop } = await capturing('My  Call.pcap');
  feed();
  feed(Buffer.alloc(172, 0x80));
  feed(stunPacket(), { direction: 'out', local: { address: '::', port: 5, family: 'IPv6' } });

  expect(await stop()).toBe(`STUN Capture Disabled: 2 packets in ${file}`);
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  expect(packetsIn(file).map((ip) => [ip.toString('hex', 12, 26), ip.subarray(28)])).toEqual([
    ['c63364070a0000020d969c40001c', stunPacket()],
    ['00000000c633640700050d96001c', stunPacket()],
  ]);
});

test('no password or relayed media gets in, however the packet is laid out', async () => {
  const { file, feed, stop } = await capturing();
  const classic = (...body: string[]) => {
    const header = Buffer.alloc(20, 7);
    const attributes = Buffer.from(body.join(''), 'latin1');
    header.writeUInt32BE(0x0102_0000 + attributes.length);
    return Buffer.concat([header, attributes]);
  };
  const password = '\0\x07\0\x08hunter22';
  const plain = classic(password);
  feed(plain);
  feed(classic(password, password));
  feed(classic('\0\x06\0\x03bob', password));
  feed(classic('\0\x08\0\x14', 'm'.repeat(20), password));
  feed(classic('\0\x07\0\x40hunter22'));
  feed(stunPacket({ unrecognized: [{ type: 0x13, value: Buffer.from('hunter22') }] }));
  await stop();

  expect(packetsIn(file)).toHaveLength(6);
  expect(fs.readFileSync(file, 'latin1')).toMatch(/bob/);
  expect(fs.readFileSync(file, 'latin1')).not.toMatch(/hunter/);
  expect(plain.toString()).toMatch(/hunter22/);
});

test.each([
  ['a text file', (path: string) => fs.writeFileSync(path, '[general]\n')],
  ['an empty file', (path: string) => fs.writeFileSync(path, '')],
  ['a directory', (path: string) => fs.mkdirSync(path)],
  ['a link', (path: string) => fs.symlinkSync(`${path}.target`, path)],
])('%s is left alone, and the capture under way goes on', async (_, make) => {
  const { admin, file, feed, stop } = await capturing();
  const path = `${file}.other`;
  make(path);
  const before = fs.lstatSync(path);

  expect(await admin.execute(`stun set pcap "${path}"`)).toEqual({
    ok: false,
    text: `cannot capture to ${path}: it exists and is not a capture. Name another file.`,
  });
  expect(fs.lstatSync(path)).toMatchObject({ ino: before.ino, mtimeMs: before.mtimeMs });
  feed();
  expect(await stop()).toContain('1 packet in');
});

test('a missing directory is named as the cause', async () => {
  const { admin } = adminForTest();
  const { text } = await admin.execute(`stun set pcap ${scratchDirectory()}/none/a.pcap`);
  expect(text).toMatch(/its directory does not exist\.$/);
});

test('an old capture is replaced by a private one', async () => {
  const { admin, file, feed, stop } = await capturing();
  feed();
  await stop();
  fs.chmodSync(file, 0o666);
  await admin.execute(`stun set pcap ${file}`);
  expect([packetsIn(file), fs.statSync(file).mode & 0o777]).toEqual([[], 0o600]);
});

test('the same command again goes on with the file, unless that was moved away', async () => {
  const { admin, file, feed } = await capturing();
  feed();
  await admin.execute(`stun set pcap ${file}`);
  feed();
  fs.renameSync(file, `${file}.1`);
  await admin.execute(`stun set pcap ${file}`);
  feed();
  await admin.close();
  expect([packetsIn(`${file}.1`).length, packetsIn(file).length]).toEqual([2, 1]);
});

test('commands that come at once take turns', async () => {
  const { admin, taps } = adminForTest();
  const directory = scratchDirectory();
  const targets = [`${directory}/a`, `${directory}/b`, 'off'];
  const replies = await Promise.all(targets.map((to) => admin.execute(`stun set pcap ${to}`)));
  expect(replies[2].text).toBe(`STUN Capture Disabled: 0 packets in ${directory}/b`);
  expect(taps.size).toBe(0);
});

test('a write error ends the capture with whole packets, and says so', async () => {
  const { admin, file, feed, logged, taps } = await capturing();
  const writes = await spyOnWrites(file);
  feed();
  writes.mockImplementation(async () => {
    fs.appendFileSync(file, 'half a record');
    throw Object.assign(new Error(), { code: 'ENOSPC' });
  });
  feed();

  const [notice] = await once(admin, 'trace');
  expect(notice).toBe(`STUN Capture Disabled: 1 packet in ${file}; ended early: the disk is full`);
  expect(logged).toEqual([{ level: 40, file, msg: notice }]);
  expect([packetsIn(file).length, taps.size]).toEqual([1, 0]);
});

test('no more than 1 MiB waits for the disk, and the rest is counted', async () => {
  const { file, feed, stop } = await capturing();
  const packet = stunPacket({ attributes: { padding: 60_000 } });
  for (let i = 0; i < 100; i++) feed(packet);
  expect(await stop()).toMatch(/17 packets in .*; 83 left out/);
  expect(packetsIn(file)).toHaveLength(17);
});

test('a file takes no more at 64 MiB', async () => {
  const path = join(scratchDirectory(), 'stun.pcap');
  const onFailure = vi.fn();
  const file = await CaptureFile.create(path, onFailure);
  (await spyOnWrites(path)).mockResolvedValue(undefined);
  const record = Buffer.alloc(2 ** 19);
  for (let i = 0; i < 200; i++) {
    file.append(record);
    await new Promise(setImmediate);
  }
  await file.close();
  expect(file).toMatchObject({ packets: 127, failure: 'it reached 64 MiB' });
  expect(onFailure).toHaveBeenCalledOnce();
});

test('close does not wait for ever for a disk that hangs', async () => {
  const { admin, world, file, feed, taps } = await capturing();
  let resume = () => {};
  const hang = () => new Promise<void>((resolve) => (resume = resolve));
  (await spyOnWrites(file)).mockImplementation(hang);
  feed();
  await world.clock.run(admin.close());
  expect([world.clock.now(), taps.size]).toEqual([5000, 0]);
  resume();
});
