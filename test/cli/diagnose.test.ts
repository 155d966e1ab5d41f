import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { hostileScene, MARKUP, SECRETS } from '../diagnose/hostile.js';
import { busyScene, PBX, type Scene, scripted, TRUNK } from '../diagnose/scene.js';
import { pcap } from '../pcap/files.js';
import { Program, run, STUNMUX } from '../support/program.js';

const dir = mkdtempSync(join(tmpdir(), 'diagnose-'));
afterAll(() => rmSync(dir, { recursive: true }));

function saved(name: string, scene: Scene) {
  writeFileSync(join(dir, name), pcap(scene.packets));
  return name;
}

const diagnose = (...args: string[]) => run([...STUNMUX, 'diagnose', ...args], { cwd: dir });

const silent = scripted((scene) => {
  scene.call({ ...PBX, advertised: PBX.media }, TRUNK);
  scene.audio(PBX.media, TRUNK.media, [120, 5000]);
});
const healthy = scripted((scene) => {
  scene.call(PBX, TRUNK);
  scene.bothWays(PBX, TRUNK, [120, 5000]);
});
const [SILENT, BUSY] = [saved('silent.pcap', silent), saved('busy.pcap', busyScene(60))];

test('one call fits a screen, with the verdict first', async () => {
  const { code, stdout, stderr } = await diagnose(SILENT);
  const lines = stdout.trimEnd().split('\n');
  expect({ code, stderr }).toEqual({ code: 1, stderr: '' });
  expect(lines[0]).toBe('Fault: a private address in the SDP (private-address)');
  expect(lines.length).toBeLessThan(24);
  expect(lines.filter((line) => line.length > 80)).toEqual([]);
});

test('many calls are grouped by cause, and --call shows one with its messages', async () => {
  const { stdout } = await diagnose(BUSY);
  expect(stdout).toMatch(/^Fault in 4 of 60 calls\.\n\n.*\(private-address\): 2 calls\n/);
  expect(stdout).toContain('Nothing found: 56 calls');
  const one = await diagnose(
    BUSY,
    '--call',
    /\(audio-stopped\).*?- (\S+@)/s.exec(stdout)?.[1] ?? '',
  );
  expect(one.stdout).toMatch(/^Fault: audio stopped.* BYE\n/s);
});

test('--json is one object, with every call and the root cause first', async () => {
  const { code, stdout } = await diagnose('--json', BUSY);
  const { calls, findings, summary } = JSON.parse(stdout);
  expect([code, calls.length, summary.calls]).toEqual([1, 60, 60]);
  const causes = ['private-address', 'private-address', 'inbound-blocked', 'audio-stopped'];
  expect(findings).toMatchObject(causes.map((cause) => ({ cause, severity: 'fault' })));
});

test('- reports a call when it ends, and at Ctrl-C those under way', async () => {
  const program = new Program([...STUNMUX, 'diagnose', '-']);
  program.child.stdin?.write(pcap(healthy.packets));
  await program.waitFor(/^No fault: audio flows both ways/);
  const next = scripted((scene) => {
    scene.dialog(PBX, TRUNK, 'second').invite(9000);
    scene.audio(PBX.media, TRUNK.media, [9120, 12_000]);
  });
  program.child.stdin?.write(pcap(next.packets).subarray(24));
  const { code, stdout } = await program.stop('SIGINT');
  expect(code).toBe(1);
  expect(stdout).toMatch(/\(inbound-blocked\).*Fault in 1 of 2 calls\.\n$/s);
});

test('text from packets stays text, and no secret is shown, in all three reports', async () => {
  const file = saved('hostile.pcap', hostileScene());
  const [text, json] = await Promise.all([
    diagnose(file, '--call', 'e'),
    diagnose(file, '--json', '--html', 'page.html'),
  ]);
  const page = readFileSync(join(dir, 'page.html'), 'utf8');
  const strings: string[] = [];
  JSON.parse(json.stdout, (_, value) => void strings.push(typeof value === 'string' ? value : ''));
  for (const output of [text.stdout, strings.join('\n'), page]) {
    expect(output).toContain('alert(1)');
    expect(output).not.toMatch(SECRETS);
    expect(output).not.toMatch(/[^\n\P{C}]/u);
  }
  expect(page).not.toContain(MARKUP.slice(0, 4));
});

test.each([
  [[], /give a capture/],
  [['absent.pcap', '--json'], /cannot read absent\.pcap: there is no such file/],
  [['.'], /it is a directory/],
  [[SILENT, BUSY], /mergecap/],
  [[SILENT, '--call', 'nobody', '--json'], /no call in the capture has "nobody"/],
  [[BUSY, '--html', SILENT], /cannot write silent\.pcap: it is a capture/],
  [[SILENT, '--html', 'absent/page.html'], /its directory does not exist/],
])('%j exits 2, and prints no result', async (args, message) => {
  expect(await diagnose(...args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});
