import { closeSync, openSync, readFileSync } from 'node:fs';
import { isOutOfDescriptors } from '../base/errors.js';

/** For all else that a server opens: its metrics, its console, files and new listeners. */
const MAX_RESERVE = 128;

/** Only Linux tells it cheaply. Node has raised it to the hard limit by now. */
function descriptorLimit(): number | undefined {
  try {
    const [, soft] =
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8')) ?? [];
    return soft ? Number(soft) : undefined;
  } catch {
    return undefined;
  }
}

/** Keeps the process's last file descriptors from clients, who could otherwise take them all. */
export class DescriptorReserve {
  readonly limit = descriptorLimit();

  /** Whether only the reserve is left. It counts what any other code in the process holds too. */
  get isReached(): boolean {
    if (this.limit === undefined) return false;
    try {
      // The kernel gives the lowest free number, so all below it are in use.
      const lowestFree = openSync('/dev/null', 'r');
      closeSync(lowestFree);
      return lowestFree > this.limit - Math.min(MAX_RESERVE, this.limit / 4);
    } catch (error) {
      return isOutOfDescriptors(error);
    }
  }
}
