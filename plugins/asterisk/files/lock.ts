import { randomBytes, randomInt } from 'node:crypto';
import { lstat, readdir, rm, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { throwIfAborted } from '../../../lib/base/abort.js';
import { sleep, systemClock } from '../../../lib/base/clock.js';
import { codeOf } from '../../../lib/base/errors.js';
import { printable, StunmuxError } from '../../../lib/index.js';
import { fileFailed, unlessMissing } from './errors.js';

const CLAIM = /^\.stunmux-(?<pid>\d+)-[\da-f]+\.lock$/;
const HEARTBEAT_MS = 1000;
/** After a reboot, or in a restarted container, a dead run's process ID may be in use again. */
const STALE_AFTER_MS = 10_000;
const LOCK_TIMEOUT_MS = 60_000;

/**
 * Runs `work` while no other run works in `directory`. Node has no flock(2). So each run puts down
 * an empty file with a name of its own, and goes ahead if it then sees no other live one. Unlike
 * one shared lock file, a dead run's claim can be removed with no race for its name.
 */
export async function withLock<T>(
  directory: string,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const claim = await acquire(directory, signal);
  const heartbeat = setInterval(() => {
    utimes(claim, new Date(), new Date()).catch(() => {});
  }, HEARTBEAT_MS);
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    await release(claim);
  }
}

async function acquire(directory: string, signal: AbortSignal | undefined): Promise<string> {
  const deadline = performance.now() + LOCK_TIMEOUT_MS;
  for (;;) {
    throwIfAborted(signal);
    const claim = join(directory, `.stunmux-${process.pid}-${randomBytes(6).toString('hex')}.lock`);
    let holder: number | undefined;
    try {
      await writeFile(claim, '', { flag: 'wx' });
      holder = await findHolder(directory, claim);
    } catch (error) {
      await release(claim);
      throw fileFailed('write in', directory, error);
    }
    if (holder === undefined) return claim;
    await release(claim);
    if (performance.now() > deadline) {
      throw new StunmuxError(
        'TIMEOUT',
        `another stunmux (process ${holder}) is still at work in ${printable(directory)}. Try again when it has ended.`,
      );
    }
    // At random, or two runs would keep stepping back for each other.
    await sleep(systemClock, randomInt(10, 100), signal);
  }
}

/** The process ID of another live claim. Clears dead ones on the way. */
async function findHolder(directory: string, own: string): Promise<number | undefined> {
  for (const name of await readdir(directory)) {
    const path = join(directory, name);
    const pid = Number(CLAIM.exec(name)?.groups?.pid);
    if (!pid || path === own) continue;
    const stats = await unlessMissing(path, lstat(path));
    if (stats && isRunning(pid) && Math.abs(Date.now() - stats.mtimeMs) < STALE_AFTER_MS)
      return pid;
    await release(path);
  }
  return undefined;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** A claim that cannot be removed goes stale by itself. */
function release(claim: string): Promise<void> {
  return rm(claim, { force: true }).catch(() => {});
}
