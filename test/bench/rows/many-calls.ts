import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Program } from '../../support/program.js';
import { writeTone } from '../../support/tone.js';
import { findProgram } from '../peers.js';
import { interleave, median, type Row, ratio } from '../sheet.js';
import { cpuSecondsOf, onCore, script, start, stopAll, untilRowEnds } from '../subject.js';

const WARM_UP_MS = 3000;
const MEASURED_MS = 5000;
const BARESIP_PORT = 25_070;

async function startStunmux(mode: 'play' | 'echo') {
  const program = start(onCore('subject', script('phone', mode)));
  const [, port] = await program.waitFor(/listening on (\d+)/);
  return { program, port };
}

async function startBaresip() {
  const dir = mkdtempSync(join(tmpdir(), 'bench-baresip-'));
  untilRowEnds({ stop: async () => rmSync(dir, { recursive: true }) });
  const config = [
    `sip_listen 127.0.0.1:${BARESIP_PORT}`,
    'net_interface 127.0.0.1',
    'call_max_calls 1000',
    'rtcp_mux yes',
    `audio_source aufile,${writeTone(join(dir, 'tone.wav'), 700, 30)}`,
    'audio_player aubridge,nowhere',
    'module_path /usr/lib/baresip/modules',
    ...['g711', 'aufile', 'aubridge'].map((name) => `module ${name}.so`),
    ...['account', 'menu'].map((name) => `module_app ${name}.so`),
  ];
  writeFileSync(join(dir, 'config'), `${config.join('\n')}\n`);
  writeFileSync(join(dir, 'accounts'), '<sip:bob@127.0.0.1>;regint=0;answermode=auto\n');
  const baresip = findProgram('baresip', 'baresip-core');
  const program = start(onCore('subject', ['stdbuf', '-oL', baresip, '-4', '-f', dir]));
  await program.waitFor(/baresip is ready/);
  return { program, port: BARESIP_PORT };
}

async function ask(program: Program) {
  program.child.stdin?.write('\n');
  return JSON.parse((await program.waitFor(/\{.*\}/))[0]);
}

/** The phone's share of a core while the calls run, and the packets that went each way. */
async function load(phone: { program: Program; port: string | number }, calls: number, mode = '') {
  const caller = start(onCore('load', script('caller', phone.port, calls, mode)));
  await caller.waitFor(/connected/, 120_000);
  caller.child.stdin?.write('\n');
  await sleep(WARM_UP_MS);
  const [cpu, time] = [cpuSecondsOf(phone.program), performance.now()];
  await sleep(MEASURED_MS);
  const percent = (1e5 * (cpuSecondsOf(phone.program) - cpu)) / (performance.now() - time);
  return { percent, ...(await ask(caller)) };
}

export const play: Row = {
  title: '100 calls that decode and play G.711',
  async run() {
    const phones = { stunmux: () => startStunmux('play'), baresip: startBaresip };
    const results = await interleave(3, Object.entries(phones), async ([name, startPhone]) => {
      const phone = await startPhone();
      const { percent, sent, received } = await load(phone, 100);
      const decoded = name === 'stunmux' ? (await ask(phone.program)).samples / 160 : sent;
      if (Math.min(received, decoded) < 0.95 * sent) {
        throw new Error(`of ${sent} frames, ${name} played ${received} and decoded ${decoded}.`);
      }
      await stopAll();
      return percent;
    });
    const series = Object.keys(phones).map((name, side) => ({
      name,
      unit: '% of a core',
      samples: results[side],
    }));
    const goal = { name: "of baresip's CPU", value: ratio(series[0], series[1]), atMost: 1 };
    return { series, goals: [goal] };
  },
};

export const echo: Row = {
  title: '500 calls that echo their packets',
  async run() {
    const [rounds] = await interleave(3, [500], async (count) => {
      const phone = await startStunmux('echo');
      const { percent, sent, received } = await load(phone, count, 'echo');
      const { heapBytes } = await ask(phone.program);
      await stopAll();
      return { percent, sent, lost: sent - received, kilobytes: heapBytes / count / 1000 };
    });
    const of = (figure: keyof (typeof rounds)[0]) => rounds.map((round) => round[figure]);
    return {
      series: [
        { name: 'CPU', unit: '% of a core', samples: of('percent') },
        { name: 'heap', unit: 'KB a call', samples: of('kilobytes') },
        { name: 'sent', unit: 'packets', samples: of('sent') },
      ],
      goals: [
        { name: '% of a core', value: median(of('percent')), atMost: 100 },
        { name: 'packets lost, in the worst round', value: Math.max(...of('lost')), atMost: 0 },
        { name: 'KB of heap a call', value: median(of('kilobytes')), atMost: 100 },
      ],
    };
  },
};
