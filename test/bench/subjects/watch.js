// watch.js DIRECTORY INTERVALS [AMI_PORT]: the cost of a full run, and of --watch's idle intervals.
import { setTimeout } from 'node:timers/promises';
import { AsteriskUpdater } from '../../../dist/plugins/cli/externip/asterisk.js';
import { SECRET } from '../../asterisk/stand-in/ami.js';
import { cpuSeconds } from './cpu.js';

const ADDRESS = '198.51.100.1';
const [directory, intervals, port] = process.argv.slice(2);
const ami = port && { host: '127.0.0.1', port: Number(port), username: 'admin', secret: SECRET };
const settings = { directory, ami, reload: true, register: true, dryRun: false, timeout: 5000 };

/** Milliseconds of CPU for each call. */
async function costOf(times, work) {
  const start = cpuSeconds();
  for (let done = 0; done < times; done++) await work();
  return ((cpuSeconds() - start) * 1000) / times;
}

function liveBytes() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const { signal } = new AbortController();
const watcher = new AsteriskUpdater(settings);
await setTimeout(600);
await watcher.update(ADDRESS);
const full = await costOf(3, () => new AsteriskUpdater(settings).update(ADDRESS));

console.error = (line) => {
  throw new Error(`an idle interval told: ${line}`);
};
await costOf(intervals / 10, () => watcher.recheck(signal));
const before = liveBytes();
const idle = await costOf(intervals, () => watcher.recheck(signal));
console.log(JSON.stringify({ full, idle, before, after: liveBytes() }));
