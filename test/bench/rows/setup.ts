import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bindSocket } from '../../../lib/transport/network.js';
import { projectPath } from '../../support/program.js';
import { writeTone } from '../../support/tone.js';
import { placeCalls } from '../caller.js';
import { findProgram } from '../peers.js';
import { interleave, type Row, ratio } from '../sheet.js';
import { cpuSecondsOf, onCore, script, start, untilRowEnds } from '../subject.js';

const CALLS = 100;

async function startPhone(folder: string) {
  const program = start(onCore('subject', script('answering', folder)));
  const [, port] = await program.waitFor(/listening on (\d+)/);
  return { program, port: Number(port) };
}

async function startBaresip() {
  const dir = mkdtempSync(join(tmpdir(), 'baresip-'));
  untilRowEnds({ stop: async () => rmSync(dir, { recursive: true }) });
  const socket = await bindSocket({ family: 'IPv4', address: '127.0.0.1' });
  const { port } = socket.address();
  await new Promise((resolve) => socket.close(() => resolve(undefined)));
  const config = [
    ...[`sip_listen 127.0.0.1:${port}`, 'net_interface 127.0.0.1'],
    `audio_source aufile,${writeTone(join(dir, 'tone.wav'), 700, 1)}`,
    ...['audio_player aubridge,nowhere', 'audio_alert aubridge,nowhere'],
    'module_path /usr/lib/baresip/modules',
    ...['g711', 'aufile', 'aubridge'].map((name) => `module ${name}.so`),
    ...['account', 'menu'].map((name) => `module_app ${name}.so`),
  ];
  writeFileSync(join(dir, 'config'), `${config.join('\n')}\n`);
  writeFileSync(join(dir, 'accounts'), '<sip:bob@127.0.0.1>;regint=0;answermode=auto\n');
  const command = ['stdbuf', '-oL', findProgram('baresip', 'baresip'), '-4', '-f', dir];
  const program = start(onCore('subject', command));
  await program.waitFor(/baresip is ready/);
  return { program, port };
}

export const setup: Row = {
  title: `setting up and ending the first ${CALLS} incoming calls of a new process`,
  async run() {
    const released = process.env.STUNMUX_RELEASED;
    if (!released) console.log('  For the goal, set STUNMUX_RELEASED to a built version 0.1.0.');
    const phones = Object.entries({
      stunmux: () => startPhone(projectPath('.')),
      ...(released && { 'the released stunmux': () => startPhone(released) }),
      baresip: startBaresip,
    });
    const results = await interleave(5, phones, async ([, startOne]) => {
      const { program, port } = await startOne();
      const before = cpuSecondsOf(program);
      await placeCalls(port, CALLS);
      const milliseconds = ((cpuSecondsOf(program) - before) * 1000) / CALLS;
      await program.stop('SIGKILL');
      return milliseconds;
    });
    const series = phones.map(([name], i) => ({
      name,
      unit: 'ms of CPU a call',
      samples: results[i],
    }));
    if (!released) return { series, goals: [] };
    const value = ratio(series[0], series[1]);
    return { series, goals: [{ name: 'times the CPU of the release', value, atMost: 0.25 }] };
  },
};
