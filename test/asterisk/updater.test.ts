import { appendFileSync, rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { SETTLE_MS } from '../../plugins/asterisk/config/inputs.js';
import { Planner } from '../../plugins/asterisk/plan.js';
import { describeError } from '../../plugins/cli/advice.js';
import { AsteriskUpdater } from '../../plugins/cli/externip/asterisk.js';
import { Pbx, transport } from './pbx.js';

const [A, B] = ['198.51.100.1', '198.51.100.2'];
const FILES = { 'pjsip.conf': transport('udp', '0.0.0.0', 'external_media_address=192.0.2.9\n') };
const TRUNK = { 'pjsip.conf': `${transport('udp')}[provider]\ntype=registration\n` };

function updaterOf({ directory }: Pbx, settings = {}) {
  const defaults = { directory, reload: true, register: true, dryRun: false, timeout: 1 };
  return new AsteriskUpdater({ ...defaults, servers: undefined, ...settings });
}

/** What the work tells, with its error last. */
async function told(work: () => Promise<void>) {
  const lines: string[] = [];
  vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
  vi.spyOn(console, 'log').mockImplementation(() => {});
  await work().catch((error) => lines.push(describeError(error)));
  return lines.join('\n');
}

async function watching(files: Record<string, string>) {
  const pbx = new Pbx(files);
  pbx.start();
  const updater = updaterOf(pbx, { ami: await pbx.serveAmi() });
  await told(() => updater.update(A));
  return { pbx, updater, recheck: () => told(() => updater.recheck()) };
}

test('an overridden value is told of at a change and in a dry run, and not otherwise', async () => {
  const pbx = new Pbx(FILES);
  const update = (dryRun = false) =>
    told(() => updaterOf(pbx, { reload: false, dryRun }).update(A));
  expect(await update()).toContain('overrides your external_media_address=192.0.2.9');
  expect(await update()).not.toContain('overrides');
  expect(await update(true)).toContain('overrides');
});

test('without the program, it says what was written, and names the program and the flags', async () => {
  const pbx = new Pbx(FILES);
  vi.stubEnv('PATH', pbx.home);
  const missing = 'the program "asterisk" was not found.*pass --ami, or pass --no-reload';
  expect(await told(() => updaterOf(pbx, { dryRun: true }).update(A))).toMatch(RegExp(missing));
  expect(await told(() => updaterOf(pbx).update(A))).toMatch(
    RegExp(`wrote .*added the #tryinclude .*${missing}`, 's'),
  );
});

test('an interval is silent and only reads, and tells of a new warning or failure once', async () => {
  const { pbx, recheck } = await watching(FILES);
  const before = pbx.commands().length;
  expect(await recheck()).toBe('');
  expect(pbx.commands().slice(before)).toEqual([
    'pjsip show transport udp',
    'module show like res_pjsip_nat',
  ]);

  pbx.write('modules.conf', 'noload => res_pjsip_nat.so');
  pbx.start();
  expect([await recheck(), await recheck()]).toEqual([
    expect.stringContaining('res_pjsip_nat'),
    '',
  ]);

  const good = pbx.read('pjsip.conf');
  pbx.write('pjsip.conf', '[udp');
  expect([await recheck(), await recheck()]).toEqual([expect.stringContaining('no closing'), '']);
  pbx.write('pjsip.conf', good);
  expect(await recheck()).toContain(`has ${A} already`);
});

test('an interval leaves a file alone while it is being saved', async () => {
  const { pbx, recheck } = await watching(FILES);
  pbx.write('pjsip.conf', transport('first'));
  const saving = setInterval(() => appendFileSync(pbx.path('pjsip.conf'), '; more\n'), 5);
  await recheck();
  clearInterval(saving);
  expect(pbx.read('pjsip.conf')).not.toContain('#tryinclude');
  await recheck();
  expect(pbx.running().first.external_media_address).toBe(A);
});

test('a reload that keeps failing leaves the trunks registered, and stops unregistering them', async () => {
  const { pbx, updater, recheck } = await watching(TRUNK);
  const before = pbx.commands().length;
  pbx.failReloads(...Array(5).fill('ignored'));
  await told(() => updater.update(B));
  for (let interval = 0; interval < 4; interval++) await recheck();
  expect(pbx.bindings()).toEqual([A]);
  const sent = pbx
    .commands()
    .slice(before)
    .filter((command) => command.startsWith('pjsip send'));
  expect(sent).toHaveLength(6);
  expect(await recheck()).toContain('may keep the old address');
  expect(pbx.bindings()).toContain(B);
});

test.each([
  ['a failed look-up', (updater: AsteriskUpdater) => updater.afterFailedLookup()],
  ['a broken file', (updater: AsteriskUpdater) => updater.update(A)],
])('trunks that a killed run left unregistered are registered despite %s', async (_, work) => {
  const { pbx, updater } = await watching(TRUNK);
  pbx.write('.stunmux-unregistered', '');
  await pbx.remote('pjsip send unregister *all');
  pbx.write('pjsip.conf', '[udp');
  expect(await told(() => work(updater))).toContain('left the trunks unregistered');
  expect(pbx.bindings()).toEqual([A]);
});

test('a plan is kept until something that it was made from changes', async () => {
  const edits: ((pbx: Pbx) => void)[] = [
    (pbx) => pbx.write('d/a.conf', transport('new')),
    (pbx) => pbx.write('d/b.conf', transport('tcp')),
    (pbx) => pbx.write('e/optional.conf', transport('tcp')),
    (pbx) => pbx.write('sip.conf', '[general]\n'),
    (pbx) => rmSync(pbx.path(Object.keys(pbx.files()).find((name) => /stunmux_/.test(name)))),
  ];
  const main = '#include d/*.conf\n#tryinclude e/optional.conf\n';
  const check = async (edit: (pbx: Pbx) => void) => {
    const pbx = new Pbx({ 'pjsip.conf': main, 'd/a.conf': transport('udp'), 'e/other': '' });
    await pbx.configure(A);
    await setTimeout(SETTLE_MS + 50);
    const planner = new Planner();
    const plan = () => planner.plan({ directory: pbx.directory, address: A });
    expect(await plan()).toBe(await plan());
    edit(pbx);
    expect((await plan()).changes).not.toEqual([]);
  };
  await Promise.all(edits.map(check));
});
