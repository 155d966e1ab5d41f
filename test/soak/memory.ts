import { liveBytes } from '../support/heap.js';

export interface Memory {
  live: number;
  resident: number;
}

const SAMPLES = 40;
const MIB = 2 ** 20;
/** In ten minutes, this is under 20 bytes for each look-up, and under one for each packet. */
const MAX_LIVE_GROWTH_BYTES = MIB;
/** V8 and malloc hold on to freed pages as they see fit. */
const MAX_RESIDENT_GROWTH = 0.2;

export const mebibytes = (bytes: number) => `${(bytes / MIB).toFixed(2)} MiB`;

/** Takes samples at even steps. Returns the way to stop, and to get them. */
export function sampleMemory(duration: number, onTenth = (_: Memory) => {}) {
  const samples: Memory[] = [];
  const timer = setInterval(() => {
    const sample = { live: liveBytes(), resident: process.memoryUsage.rss() };
    if (samples.push(sample) % (SAMPLES / 10) === 0) onTenth(sample);
  }, duration / SAMPLES);
  return () => {
    clearInterval(timer);
    return samples.slice(0, SAMPLES);
  };
}

const median = (values: number[]) => values.sort((a, b) => a - b)[values.length >> 1];

/** The second quarter of the run against the last. The first is for warming up. */
function trendOf(samples: Memory[], kind: keyof Memory) {
  const quarter = (n: number) =>
    samples.slice((samples.length * (n - 1)) / 4, (samples.length * n) / 4).map((at) => at[kind]);
  return { early: median(quarter(2)), late: median(quarter(4)) };
}

export function memoryChecks(part: string, samples: Memory[]) {
  const [live, resident] = [trendOf(samples, 'live'), trendOf(samples, 'resident')];
  return {
    [`live memory grew (${part})`]: live.late - live.early <= MAX_LIVE_GROWTH_BYTES,
    [`resident memory grew (${part})`]: resident.late <= resident.early * (1 + MAX_RESIDENT_GROWTH),
  };
}

export function memoryRows(part: string, samples: Memory[]) {
  const trend = (kind: keyof Memory) =>
    Object.values(trendOf(samples, kind)).map(mebibytes).join(', then ');
  return {
    [`live memory, ${part}`]: trend('live'),
    [`resident memory, ${part}`]: trend('resident'),
  };
}
