// npm run soak -- [--duration 10m] [--streams 500] [--calls 40] [--seed 1]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { type Endpoint, formatDuration } from 'stunmux';
import { parseDuration } from '../../plugins/cli/flags.js';
import { seededRandom } from '../support/random.js';
import { soakCalls } from './calls/run.js';
import type { Orders, Sent } from './far-end.js';
import { mebibytes, sampleMemory } from './memory.js';
import { emptyTally, Stream } from './stream.js';
import { verdictOnStreams } from './verdict.js';

const { values } = parseArgs({
  options: {
    duration: { type: 'string', default: '10m' },
    streams: { type: 'string', default: '500' },
    calls: { type: 'string', default: '40' },
    seed: { type: 'string', default: '1' },
  },
});
const duration = parseDuration('--duration', values.duration);
const seed = Number(values.seed);
const random = seededRandom(seed);

/** Each stream does something about this often. */
const ERRAND_INTERVAL = 5000;
const TICK = 50;

/** The last column of the kernel's table counts what found a socket's buffer full. */
function kernelDrops(ports: number[]) {
  if (!existsSync('/proc/net/udp')) return undefined;
  const ours = new Set(ports.map((port) => port.toString(16).toUpperCase().padStart(4, '0')));
  return readFileSync('/proc/net/udp', 'utf8')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, local]) => ours.has(local?.slice(-4)))
    .reduce((sum, columns) => sum + Number(columns.at(-1)), 0);
}

async function runErrand(stream: Stream, { server, silent }: Record<string, Endpoint>) {
  const lot = random();
  if (lot < 0.7) await stream.lookUp([server]);
  else if (lot < 0.85) await stream.lookUp([silent, server]);
  else if (lot < 0.9) await stream.lookUp([silent], { timeout: 1000 });
  else if (lot < 0.95) await stream.lookUp([silent], { signal: AbortSignal.timeout(300) });
  else stream.reattach(server);
}

const calls = Number(values.calls);
const verdictOnCalls = calls > 0 ? soakCalls({ calls, duration, seed }) : undefined;

const tally = emptyTally();
const streams = await Promise.all(
  Array.from({ length: Number(values.streams) }, (_, number) => Stream.open(number, tally)),
);
const ports = streams.map(({ socket }) => socket.address().port);

const farEnd = fork(new URL('far-end.ts', import.meta.url));
farEnd.on('exit', (code, signal) => {
  if (code !== 0) throw new Error(`the far end stopped with ${signal ?? code}`);
});
const [servers]: Record<string, Endpoint>[] = await once(farEnd, 'message');
farEnd.send({ ports, duration, seed } satisfies Orders);
console.log(`${streams.length} streams and ${calls} calls for ${formatDuration(duration)}`);

for (const stream of streams) stream.keepAlive(servers.server);
const errands = setInterval(() => {
  for (const stream of streams) {
    if (random() < TICK / ERRAND_INTERVAL) void runErrand(stream, servers);
  }
}, TICK);

const stopSampling = sampleMemory(duration, ({ live }) => {
  console.error(`${tally.delivered.toLocaleString('en')} packets, ${mebibytes(live)} live`);
});

const [sent]: Sent[] = await once(farEnd, 'message');
clearInterval(errands);
const samples = stopSampling();

// The sockets' buffers may still hold packets.
for (let before = -1; before < tally.arrived; await sleep(500)) before = tally.arrived;
const dropped = kernelDrops(ports);
await Promise.all(streams.map(({ socket }) => once(socket.close(), 'close')));
farEnd.disconnect();
await once(farEnd, 'exit');

const verdicts = [
  verdictOnStreams({ sent, tally, kernelDrops: dropped, samples }),
  await verdictOnCalls,
];
for (const [name, value] of verdicts.flatMap((verdict) => Object.entries(verdict?.rows ?? {}))) {
  console.log(`${name.padEnd(33)}${value.toLocaleString('en')}`);
}
const faults = verdicts
  .flatMap((verdict) => Object.entries(verdict?.checks ?? {}))
  .flatMap(([fault, holds]) => (holds ? [] : fault));
console.log(faults.length > 0 ? `FAILED: ${faults.join('; ')}.` : 'Passed.');
process.exitCode = faults.length > 0 ? 1 : 0;
