import { setFlagsFromString } from 'node:v8';

/** V8's defaults suit a server that runs for days. This is the command's own process to tune. */
export function tuneForOnePass(): void {
  // Or finished calls pile up to four times the live heap before they are collected.
  setFlagsFromString('--heap-growing-percent=50');
  // Node 20 spends more on optimising the code for each call than that saves. Later ones have no
  // such flag.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=2000000');
}
