import assert from 'node:assert/strict';
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { busyScene } from '../../diagnose/scene.js';
import { pcap } from '../../pcap/files.js';
import { run } from '../../support/program.js';
import { findProgram } from '../peers.js';
import { interleave, median, type Row, ratio } from '../sheet.js';
import { BIN, untilRowEnds } from '../subject.js';

const CALLS = 3000;
const BATCH = 500;
const BATCH_SECONDS = 22;
/** The bound that docs/diagnose.md states. */
const MAX_MIB = 150;

/** One batch of calls over and over, each time later and with new Call-IDs and SSRCs. */
function writeCapture(path: string, calls: number) {
  const header = pcap([]);
  const records = pcap(busyScene(BATCH).packets).subarray(header.length);
  writeFileSync(path, header);
  for (let round = 1; round <= calls / BATCH; round++) {
    for (let at = 0; at < records.length; at += 16 + records.readUInt32LE(at + 8)) {
      records.writeUInt32LE(records.readUInt32LE(at) + BATCH_SECONDS, at);
      const payload = at + 16 + 42;
      if (records[payload] === 0x80) records.writeUInt16BE(round, payload + 8);
      else records.write(`${1000 + round}`, records.indexOf('Call-ID: ', payload) + 9);
    }
    // Or the kernel would write it out during the first rounds.
    appendFileSync(path, records, { flush: true });
  }
  return path;
}

export const diagnose: Row = {
  title: 'diagnose a million packets in 3,000 calls, against sngrep and tshark; then ten million',
  async run() {
    const [sngrep, tshark, time] = ['sngrep', 'tshark', 'time'].map((name) =>
      findProgram(name, name),
    );
    const dir = mkdtempSync(join(tmpdir(), 'bench-'));
    untilRowEnds({ stop: async () => rmSync(dir, { recursive: true }) });
    const small = writeCapture(join(dir, 'small.pcap'), CALLS);
    const large = writeCapture(join(dir, 'large.pcap'), 10 * CALLS);
    const contestants = [
      {
        name: 'stunmux',
        command: [...BIN, 'diagnose', small],
        output: /^Fault in 180 of 3,000 calls/,
      },
      { name: 'sngrep -N -q -r', command: [sngrep, '-N', '-q', '-r', '-I', small], output: /^/ },
      {
        name: 'tshark -z rtp,streams',
        command: [tshark, '-q', '-z', 'rtp,streams', '-r', small],
        output: /g711U/,
      },
      {
        name: 'stunmux, ten times',
        command: [...BIN, 'diagnose', large],
        output: /^Fault in 1,800 of 30,000/,
      },
    ];
    const results = await interleave(5, contestants, async ({ command, output }) => {
      const usage = join(dir, 'usage');
      const { stdout } = await run([time, '--quiet', '-f', '%e %U %S %M', '-o', usage, ...command]);
      assert.match(stdout, output);
      const [seconds, user, system, kib] = readFileSync(usage, 'utf8').split(' ').map(Number);
      return { seconds, cpu: user + system, mib: kib / 1024 };
    });
    const seriesOf = (key: 'seconds' | 'cpu' | 'mib', unit: string) =>
      contestants.map(({ name }, i) => ({
        name,
        unit,
        samples: results[i].map((result) => result[key]),
      }));
    const [times, memories] = [seriesOf('seconds', 's'), seriesOf('mib', 'MiB at most')];
    return {
      series: [...times, ...seriesOf('cpu', 's of CPU'), ...memories],
      goals: [
        { name: "of sngrep's time", value: ratio(times[0], times[1]), atMost: 0.333 },
        { name: "of tshark's memory", value: ratio(memories[0], memories[2]), atMost: 0.25 },
        {
          name: 'times as long at ten times the size',
          value: ratio(times[3], times[0]),
          atMost: 10,
        },
        { name: 'MiB at ten times the size', value: median(memories[3].samples), atMost: MAX_MIB },
      ],
    };
  },
};
