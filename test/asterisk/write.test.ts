import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  lchownSync,
  lstatSync,
  renameSync,
  statSync,
  symlinkSync,
  utimesSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { withLock } from '../../plugins/asterisk/files/lock.js';
import { writeChange } from '../../plugins/asterisk/files/write.js';
import { applyPlan } from '../../plugins/asterisk/index.js';
import { column, Pbx, transport } from './pbx.js';

const A = '198.51.100.1';
const FILES = { 'pjsip.conf': transport('udp') };
const PART = expect.stringMatching(/^pjsip_stunmux_[\da-f]{8}\.conf$/);
const NAMES = ['pjsip.conf', 'pjsip_stunmux.conf', PART];

test("the admin's file keeps its link, inode, owner and mode; Asterisk can read ours", async () => {
  const pbx = new Pbx(FILES);
  const real = join(pbx.home, 'real.conf');
  renameSync(pbx.path('pjsip.conf'), real);
  symlinkSync(real, pbx.path('pjsip.conf'));
  chmodSync(real, 0o640);
  if (process.getuid() === 0) chownSync(real, 4242, 4343);
  const { ino, uid, gid, mode } = statSync(real);

  const umask = process.umask(0o077);
  await pbx.configure(A).finally(() => process.umask(umask));

  expect(lstatSync(pbx.path('pjsip.conf')).isSymbolicLink()).toBe(true);
  expect(statSync(real)).toMatchObject({ ino, uid, gid, mode });
  expect(statSync(pbx.path('pjsip_stunmux.conf'))).toMatchObject({ uid, gid, mode: 0o100644 });
});

test('a generated file that is a link stays one', async () => {
  const pbx = new Pbx({ ...FILES, 'state/address.conf': '' });
  symlinkSync('state/address.conf', pbx.path('pjsip_stunmux.conf'));
  await pbx.configure(A);
  expect(pbx.read('state/address.conf')).toContain(A);
});

test('a dangling link stays one', async () => {
  const pbx = new Pbx({ ...FILES, 'state/other': '' });
  symlinkSync('state/address.conf', pbx.path('pjsip_stunmux.conf'));
  await pbx.configure(A);
  expect(pbx.read('state/address.conf')).toContain(A);
});

// Only root can make another user's link.
describe.runIf(process.getuid() === 0)("another user's link", () => {
  const USER = 4242;
  function link(pbx: Pbx, name: string, target: string, uid = USER) {
    symlinkSync(target, pbx.path(name));
    lchownSync(pbx.path(name), uid, uid);
  }

  test.each([
    ['an empty file', 'state/empty'],
    ['a new file', 'state/new'],
    ["root's link", 'alias'],
  ])("to %s in root's folder is refused", async (_, target) => {
    const pbx = new Pbx({ ...FILES, 'state/empty': '' });
    link(pbx, 'alias', 'state/empty', 0);
    link(pbx, 'pjsip_stunmux.conf', target);
    await expect(pbx.plan(A)).rejects.toThrow(`pjsip_stunmux.conf is a link of user ${USER}`);
  });

  test("is refused as a folder on the way of root's link", async () => {
    const pbx = new Pbx({ ...FILES, 'state/empty': '' });
    link(pbx, 'folder', 'state');
    link(pbx, 'pjsip_stunmux.conf', 'folder/empty', 0);
    await expect(pbx.plan(A)).rejects.toThrow(`folder is a link of user ${USER}`);
  });

  test.each(['append', 'replace'] as const)('made after the plan gets no %s', async (action) => {
    const pbx = new Pbx({ ...FILES, precious: '' });
    link(pbx, 'late', 'precious');
    const change = { action, path: pbx.path('late'), content: Buffer.from('text') };
    const writing = writeChange(pbx.directory, { ...change, module: 'res_pjsip' });
    await expect(writing).rejects.toThrow('who does not own');
    expect(pbx.read('precious')).toBe('');
  });

  test('to a file of their own is followed, run after run', async () => {
    const pbx = new Pbx({ ...FILES, theirs: '' });
    chownSync(pbx.path('theirs'), USER, USER);
    link(pbx, 'pjsip_stunmux.conf', 'theirs');
    for (const address of ['198.51.100.2', A]) await pbx.configure(address);
    expect(pbx.read('theirs')).toContain(A);
  });
});

test('the same address again touches no file, nor the directory', async () => {
  const pbx = new Pbx(FILES);
  await pbx.configure(A);
  const paths = ['.', ...Object.keys(pbx.files())].map((name) => pbx.path(name));
  for (const path of paths) utimesSync(path, 1, 1);
  await pbx.configure(A);
  expect(paths.map((path) => statSync(path).mtimeMs)).toEqual([1000, 1000, 1000, 1000]);
});

test('plans made at once add the line once, and keep both families', async () => {
  const pbx = new Pbx({ 'pjsip.conf': transport('four') + transport('six', '::') });
  const plans = await Promise.all([A, '2001:db8::1', A, A].map((address) => pbx.plan(address)));
  await Promise.all(plans.map((plan) => applyPlan(plan, { reload: false })));
  expect(pbx.read('pjsip.conf').match(/#tryinclude/g)).toHaveLength(1);
  expect(column(pbx.onDisk(), 'external_media_address')).toEqual({ four: A, six: '2001:db8::1' });
  expect(Object.keys(pbx.files()).sort()).toEqual([...NAMES, PART]);
});

test('what dead runs left blocks nothing and is cleared, also if their ID is in use again', async () => {
  const dead = `.stunmux-${spawnSync('true').pid}-0a.lock`;
  const [beforeBoot, clockSetBack] = ['0b', '0c'].map((id) => `.stunmux-${process.pid}-${id}.lock`);
  const leftovers = [
    dead,
    beforeBoot,
    clockSetBack,
    '.stunmux-0d.tmp',
    'pjsip_stunmux_0000000e.conf',
  ];
  const pbx = new Pbx({ ...FILES, ...Object.fromEntries(leftovers.map((name) => [name, ''])) });
  utimesSync(pbx.path(beforeBoot), new Date(), new Date(Date.now() - 30_000));
  utimesSync(pbx.path(clockSetBack), new Date(), new Date(Date.now() + 3_600_000));
  await pbx.configure(A);
  expect(Object.keys(pbx.files()).sort()).toEqual(NAMES);
});

test('a run waits for a live one, and can be aborted meanwhile', async () => {
  const pbx = new Pbx(FILES);
  const plan = await pbx.plan(A);
  await withLock(pbx.directory, undefined, async () => {
    const waiting = applyPlan(plan, { reload: false, signal: AbortSignal.timeout(100) });
    await expect(waiting).rejects.toMatchObject({ code: 'ABORTED' });
  });
  expect(pbx.files()).toEqual(FILES);
});
