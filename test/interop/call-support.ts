import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { type Program, projectPath } from '../support/program.js';
import { secondsOfTone, writeTone } from '../support/tone.js';
import { BARESIP_TONE, type Baresip } from './baresip.js';
import type { Kamailio } from './kamailio.js';
import type { Host, Lab } from './lab.js';

export const OUR_TONE = 440;

/** On other hosts than the peer, as they nearly always are. Two can tell the NAT's mapping. */
export function stunServersOf(lab: Lab) {
  return [`${lab.net}.12`, `${lab.net}.13`];
}

/** Starts the example on the LAN, playing a tone and recording. */
export function startSoftphone(lab: Lab, flags: string[]) {
  const dir = mkdtempSync(join(lab.dir, 'softphone-'));
  const recording = join(dir, 'heard.wav');
  const program = lab.spawn('lan', [
    ...[process.execPath, projectPath('dist/examples/softphone/main.js')],
    ...(flags.includes('--stun') ? [] : stunServersOf(lab).flatMap((server) => ['--stun', server])),
    ...['--play', writeTone(join(dir, 'tone.wav'), OUR_TONE, 60), '--record', recording],
    ...flags,
  ]);
  return { program, recording };
}

export function accountFlags({ endpoint, password }: Kamailio) {
  return ['--registrar', endpoint, '--user', 'alice', '--password', password];
}

export function startScript(lab: Lab, name: string, settings: object, host: Host = 'lan') {
  const script = projectPath(`test/interop/call-scripts/${name}.mjs`);
  return lab.spawn(host, [process.execPath, script, JSON.stringify(settings)]);
}

/** Waits for a completed call, and says how many seconds of the other's tone each side has. */
export async function whoHeard(ours: { program: Program; recording: string }, bob: Baresip) {
  const { code, stdout, stderr } = await ours.program.exited;
  expect(code, stdout + stderr).toBe(0);
  const theirs = (await bob.recordings()).map((file) => secondsOfTone(file, OUR_TONE));
  return {
    inbound: secondsOfTone(ours.recording, BARESIP_TONE),
    outbound: theirs.reduce((sum, seconds) => sum + seconds, 0),
    output: stdout + stderr,
  };
}

export function expectBothWays({
  inbound,
  outbound,
  output,
}: Awaited<ReturnType<typeof whoHeard>>) {
  expect(inbound, output).toBeGreaterThanOrEqual(1);
  expect(outbound, output).toBeGreaterThanOrEqual(1);
}

/** The table in the manual is what the tests expect, so neither can change without the other. */
export const NAT_TABLE = [
  ...readFileSync(projectPath('docs/media.md'), 'utf8').matchAll(
    /^\| (EIM|ADM|APDM) \| (\w+) \| (.+) \| (.+) \| (.+) \|$/gm,
  ),
].map(([, mapping, filtering, alone, withGateway, withRelay]) => ({
  nat: { mapping: mapping.toLowerCase(), filtering: filtering.toLowerCase() },
  alone,
  withGateway,
  withRelay,
}));
