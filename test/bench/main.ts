// `npm run bench [-- ROW...]`: stunmux beside its peers. docs/performance.md explains the method.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { Missing } from './peers.js';
import { dial, packet } from './rows/calls.js';
import { check } from './rows/check.js';
import { codec, signedCodec } from './rows/codec.js';
import { diagnose } from './rows/diagnose.js';
import { echo, play } from './rows/many-calls.js';
import { rtp } from './rows/rtp.js';
import { memory, nativeServe, serve } from './rows/serve.js';
import { setup } from './rows/setup.js';
import { sockets } from './rows/sockets.js';
import { srtp } from './rows/srtp.js';
import { startup } from './rows/startup.js';
import { watch } from './rows/watch.js';
import { type Row, showGoal, showSeries } from './sheet.js';
import { stopAll } from './subject.js';

const ROWS: Record<string, Row> = {
  codec,
  signed: signedCodec,
  rtp,
  srtp,
  play,
  echo,
  setup,
  sockets,
  serve,
  native: nativeServe,
  memory,
  startup,
  watch,
  check,
  dial,
  packet,
  diagnose,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ROWS);
const unknown = names.find((name) => !Object.hasOwn(ROWS, name));
if (unknown !== undefined) {
  console.error(`There is no row "${unknown}". The rows are: ${Object.keys(ROWS).join(', ')}.`);
  process.exit(2);
}

// They change what Node does at start: extra CA certificates alone cost more than starting does.
for (const name of Object.keys(process.env)) if (name.startsWith('NODE_')) delete process.env[name];

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void stopAll().then(() => process.kill(process.pid, signal)));
}

console.log(
  `Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0]?.model}, ` +
    `load ${loadavg()[0].toFixed(1)}. Medians, with the lowest and highest round.`,
);

const summary: string[] = [];
for (const name of names) {
  console.log(`\n${name}: ${ROWS[name].title}`);
  try {
    const { series, goals } = await ROWS[name].run();
    for (const line of series.map(showSeries)) console.log(`  ${line}`);
    summary.push(...goals.map((goal) => `${name.padEnd(9)}${showGoal(goal)}`));
  } catch (error) {
    console.log(error instanceof Missing ? `  ${error.message}` : error);
    summary.push(`${name.padEnd(9)}NOT MEASURED: ${(error as Error).message.split('\n')[0]}`);
    // A missed goal is a figure like any other, but a row without figures is a failure.
    process.exitCode = 1;
  } finally {
    await stopAll();
  }
}
console.log(`\n${summary.join('\n')}`);
