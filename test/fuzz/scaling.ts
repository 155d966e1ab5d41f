import { GCProfiler, type GCProfilerResult } from 'node:v8';
import { liveBytes } from '../support/heap.js';
import { SHAPES, type Shape } from './shapes.js';

/** Ten times the input may cost this many times as much. A quadratic cost shows as 100. */
const MAX_GROWTH = 25;
const ROUNDS = 5;
const ROUND_TIME = 20;

function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Milliseconds of CPU for one call, so that other programs on the machine count for little. */
async function timeOf(work: () => unknown) {
  const start = cpuTime();
  let calls = 0;
  for (let batch = 1; cpuTime() - start < ROUND_TIME; batch *= 2) {
    for (let i = 0; i < batch; i++) await work();
    calls += batch;
  }
  return (cpuTime() - start) / calls;
}

/** Bytes that one call allocates, kept or not, which is a bound on what it holds at any moment. */
async function memoryOf(work: () => unknown, calls: number) {
  const sizeOf = ({ heapStatistics }: GCProfilerResult['statistics'][0]['afterGC']) =>
    heapStatistics.usedHeapSize + heapStatistics.externalMemory;
  const before = liveBytes();
  const profiler = new GCProfiler();
  profiler.start();
  for (let i = 0; i < calls; i++) await work();
  const after = liveBytes();
  const freed = profiler.stop().statistics.map((gc) => sizeOf(gc.beforeGC) - sizeOf(gc.afterGC));
  return freed.reduce((sum, bytes) => sum + bytes, after - before) / calls;
}

async function measure({ usual, prepare }: Shape) {
  const works = [prepare(usual), prepare(10 * usual)];
  const times = [Infinity, Infinity];
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, work] of works.entries()) times[i] = Math.min(times[i], await timeOf(work));
  }
  const calls = Math.ceil((2 * ROUND_TIME) / times[1]);
  const memory = (await memoryOf(works[1], calls)) / (await memoryOf(works[0], calls));
  return { times, time: times[1] / times[0], memory };
}

function printRow(name: string, ...cells: string[]) {
  console.log(name.padEnd(44) + cells.map((cell) => cell.padStart(11)).join(''));
}

/** Prints how time and memory grow with ten times the input. False if either grows faster. */
export async function measureScaling() {
  const tooSteep: string[] = [];
  printRow('N', 'ms at N', 'ms at 10N', 'time', 'memory');
  for (const shape of SHAPES) {
    const { times, time, memory } = await measure(shape);
    const growth = [time, memory].map((factor) => `${factor.toFixed(1)}x`);
    printRow(`${shape.usual} ${shape.name}`, ...times.map((ms) => ms.toFixed(3)), ...growth);
    if (Math.max(time, memory) > MAX_GROWTH) tooSteep.push(shape.name);
  }
  console.log(tooSteep.length > 0 ? `FAILED: ${tooSteep.join('; ')}.` : 'Passed.');
  return tooSteep.length === 0;
}
