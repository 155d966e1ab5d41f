import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FORMAT_1, INCLUDE } from '../../asterisk/format-1.js';
import { Pbx, transport } from '../../asterisk/pbx.js';
import { UNTIDY } from '../../asterisk/untidy.js';
import { projectPath, STUNMUX } from '../../support/program.js';
import { Lab } from '../lab.js';

const OLD = '203.0.113.9';
const TRANSPORTS = transport('udp') + transport('second', '0.0.0.0:5062');
const FILES = { 'pjsip.conf': TRANSPORTS, 'sip.conf': '[general]\n[bob]' };
const FORMAT_1_FILES = {
  'pjsip.conf': TRANSPORTS + transport('six', '[::]') + INCLUDE,
  'pjsip_stunmux.conf': FORMAT_1.replaceAll('198.51.100.1', OLD),
};

let lab: Lab;
beforeAll(async () => {
  lab = await Lab.start({ coturn: true, masquerade: true });
});
afterAll(() => lab.close());

function command(directory: string, ...flags: string[]) {
  // A plain server, with which the NAT check ends at once.
  return [
    ...STUNMUX,
    'externip',
    '--server',
    `${lab.net}.12`,
    '--asterisk-dir',
    directory,
    ...flags,
  ];
}

/** The files after a run that nothing disturbs. */
async function finished(pbx: Pbx) {
  const { code, stderr } = await lab.run('lan', command(pbx.directory, '--no-reload'));
  expect(code, stderr).toBe(0);
  return pbx.files();
}

async function configured(files: Record<string, string>) {
  const pbx = new Pbx(files);
  await pbx.configure(OLD);
  return pbx.files();
}

test.each([
  ['a first run', async () => FILES],
  ['a change of address', () => configured(FILES)],
  ['a migration', async () => FORMAT_1_FILES],
])(
  '%s, killed after any change to the directory, leaves all transports old or all new',
  async (_, prepare) => {
    const before = await prepare();
    const after = await finished(new Pbx(before));
    const loaded = [before, after].map((files) => new Pbx(files).onDisk());
    const states = new Set<string>();
    const fixed = ['--address', lab.public, '--no-reload', '--asterisk-dir'];

    for (let step = 1; ; step++) {
      const pbx = new Pbx(before);
      const preload = `--import=${projectPath('test/asterisk/die-at-step.js')}`;
      const env = { NODE_OPTIONS: preload, DIE_IN: pbx.directory, DIE_AT: String(step) };
      const { signal } = await lab.run('lan', [...STUNMUX, 'externip', ...fixed, pbx.directory], {
        env,
      });
      const left = pbx.files();
      for (const name of Object.keys(after)) {
        expect([before[name], after[name]], `${name} at step ${step}`).toContain(left[name]);
      }
      expect(loaded, `at step ${step}`).toContainEqual(pbx.onDisk());
      if (signal !== 'SIGKILL') break;

      // The next run finishes the work, from each state that a kill can leave.
      const state = Object.entries(left).map(([name, text]) => name.replace(/-.*\./, '') + text);
      if (states.has(state.sort().join())) continue;
      states.add(state.join());
      expect(await finished(pbx), `after step ${step}`).toMatchObject(after);
    }
    expect(states.size).toBeGreaterThan(5);
  },
  600_000,
);

describe('on a full disk', () => {
  const PAGE = 4096;
  /** Copies the files to a small tmpfs, fills it but for some pages, runs, and copies them back. */
  const ON_FULL_DISK = `
    set -e
    mount -t tmpfs -o size=256k none "$DISK"
    cp -a "$FILES" "$DISK/etc"
    head -c $((FREE * ${PAGE})) /dev/zero >"$DISK/spare"
    cat /dev/zero >"$DISK/filler" 2>/dev/null || rm "$DISK/spare"
    "$@" || code=$?
    cp -a "$DISK/etc/." "$FILES"
    exit $code`;

  async function runWithFreePages(pbx: Pbx, pages: number) {
    const disk = join(pbx.home, 'disk');
    mkdirSync(disk);
    const env = { DISK: disk, FILES: pbx.directory, FREE: String(pages) };
    const wrapper = ['unshare', '--mount', 'sh', '-c', ON_FULL_DISK, 'sh'];
    return lab.run('lan', [...wrapper, ...command(join(disk, 'etc'), '--no-reload')], { env });
  }

  test.each([
    ['a first run', async () => FILES],
    ['a change of address', () => configured(FILES)],
  ])('%s changes nothing, and says why', async (_, prepare) => {
    const before = await prepare();
    const pbx = new Pbx(before);
    const { code, stderr } = await runWithFreePages(pbx, 0);
    expect(code).toBe(1);
    expect(stderr).toMatch(/cannot write \S+pjsip_stunmux\w*\.conf: the disk is full/);
    expect(pbx.files()).toEqual(before);
  });

  test('half an include line is taken back', async () => {
    const nearlyAPage = `${transport('udp').padEnd(PAGE - 11, ';')}\n`;
    const pbx = new Pbx({ 'pjsip.conf': nearlyAPage });
    const { stderr } = await runWithFreePages(pbx, 2);
    expect(stderr).toMatch(/cannot write \S+pjsip\.conf: the disk is full/);
    expect(pbx.read('pjsip.conf')).toBe(nearlyAPage);
  });

  test('the same address again is success', async () => {
    const pbx = new Pbx(FILES);
    await finished(pbx);
    expect((await runWithFreePages(pbx, 0)).code).toBe(0);
  });
});

test('eight runs at once leave what one would, and write it once', async () => {
  const alone = await finished(new Pbx(UNTIDY));
  const pbx = new Pbx(UNTIDY);
  pbx.start();
  const runs = await Promise.all(
    Array.from({ length: 8 }, () => lab.run('lan', command(pbx.directory), { env: pbx.env })),
  );
  expect(runs.map((outcome) => outcome.code)).toEqual(Array(8).fill(0));
  expect(runs.filter((outcome) => outcome.stderr.includes('wrote'))).toHaveLength(1);
  expect(pbx.files()).toEqual(alone);
  expect(pbx.running().udp.external_media_address).toBe(lab.public);
});

describe('without the rights', () => {
  const POWERLESS = ['setpriv', '--bounding-set=-all', '--inh-caps=-all'];

  test('to write, it says so and changes nothing', async () => {
    const pbx = new Pbx(FILES);
    chmodSync(pbx.directory, 0o555);
    const { code, stderr } = await lab.run('lan', [...POWERLESS, ...command(pbx.directory)], {
      env: pbx.env,
    });
    chmodSync(pbx.directory, 0o755);
    expect([code, pbx.files()]).toEqual([1, FILES]);
    expect(stderr).toContain('permission denied. Run as root');
  });

  test('to write, it still reloads files that are right', async () => {
    const pbx = new Pbx(FILES);
    pbx.start();
    await finished(pbx);
    chmodSync(pbx.directory, 0o555);
    await lab.run('lan', [...POWERLESS, ...command(pbx.directory)], { env: pbx.env });
    chmodSync(pbx.directory, 0o755);
    expect(pbx.running().udp.external_media_address).toBe(lab.public);
  });

  test("to Asterisk's socket, it does not take Asterisk for stopped", async () => {
    const pbx = new Pbx(FILES);
    writeFileSync(join(pbx.home, 'asterisk.ctl'), '', { mode: 0o444 });
    const { code, stderr } = await lab.run('lan', [...POWERLESS, ...command(pbx.directory)], {
      env: pbx.env,
    });
    expect(code).toBe(1);
    expect(stderr).toMatch(/this user may not use \S+asterisk\.ctl/);
  });
});
