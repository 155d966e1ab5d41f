import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Pbx, transport } from '../../asterisk/pbx.js';
import { projectPath, run, STUNMUX } from '../../support/program.js';
import { labForTest } from '../lab-for-test.js';

const START = 'stunmux-asterisk.service';
const WATCH = 'stunmux-asterisk-watch.service';
const ASTERISK = '[Unit]\nAfter=network.target\n[Service]\nExecStart=/bin/true\n';

/** Enables both units beside an asterisk.service, under a root of their own. */
async function install() {
  const root = mkdtempSync(join(tmpdir(), 'units-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const units = join(root, 'etc/systemd/system');
  mkdirSync(units, { recursive: true });
  cpSync(projectPath('plugins/cli/systemd'), units, { recursive: true });
  writeFileSync(join(units, 'asterisk.service'), ASTERISK);
  const enabled = await run(['systemctl', `--root=${root}`, 'enable', START, WATCH]);
  expect(enabled.code, enabled.stderr).toBe(0);

  const verify = (names: string[], env = {}) =>
    run(['systemd-analyze', 'verify', ...names.map((name) => join(units, name))], { env });
  return { units, verify };
}

test('systemd-analyze finds no fault in the units, and would find one', async () => {
  const { units, verify } = await install();
  const all = ['asterisk.service', START, WATCH];
  expect(await verify(all)).toMatchObject({ code: 0, stdout: '', stderr: '' });

  const text = readFileSync(join(units, START), 'utf8');
  writeFileSync(join(units, START), text.replace('Before=', 'Bevore='));
  expect((await verify(all)).stderr).toContain('Bevore');
});

test('Asterisk waits for the start-up unit for a bounded time, and does not need it', async () => {
  const { verify } = await install();
  const dumpOf = async (name: string) =>
    (await verify([name], { SYSTEMD_LOG_LEVEL: 'debug' })).stdout;

  const relations = (await dumpOf('asterisk.service')).matchAll(
    /(\w+): (stunmux-asterisk\.service)/g,
  );
  const dependencies = [...relations]
    .filter(([, kind]) => !kind.startsWith('Reference'))
    .map(([, kind, unit]) => `${kind} ${unit}`);
  expect(dependencies.sort()).toEqual([`After ${START}`, `Wants ${START}`]);
  expect(await dumpOf(START)).toContain('TimeoutStartSec: 25s');
});

test('a mistyped flag ends the watch with a status after which it is not started again', async () => {
  const { verify } = await install();
  expect((await verify([WATCH])).stderr).toBe('');
  const { code } = await run([...STUNMUX, 'externip', '--watch', '--asterisk-dri', '/none']);
  const unit = readFileSync(projectPath(`plugins/cli/systemd/${WATCH}`), 'utf8');
  expect(unit).toContain(`\nRestartPreventExitStatus=${code}\n`);
});

test("the units' command lines set the address before a start, so that no reload is needed", async () => {
  const lab = await labForTest({ coturn: true });
  const pbx = new Pbx({ 'pjsip.conf': transport('udp') });
  const startUnit = (name: string) => {
    const unit = readFileSync(projectPath(`plugins/cli/systemd/${name}`), 'utf8');
    const [, line] = /^ExecStart=\/usr\/bin\/env stunmux (.*)/m.exec(unit);
    const args = line.replace('/etc/asterisk', pbx.directory).replace('/run/stunmux', pbx.home);
    const env = { ...pbx.env, STUNMUX_SERVERS: `${lab.net}.12` };
    return lab.spawn('lan', [...STUNMUX, ...args.split(' ')], { env });
  };

  expect((await startUnit(START).exited).code).toBe(0);
  pbx.start();
  await startUnit(WATCH).waitFor(new RegExp(`res_pjsip has ${lab.public} already`));
  expect(pbx.reloads()).toEqual([]);
});
