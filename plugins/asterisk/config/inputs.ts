import { statSync } from 'node:fs';
import { codeOf } from '../../../lib/base/errors.js';

/** A file this new may still be being written, and its time may not show a second edit. */
export const SETTLE_MS = 500;

/** The files and folders that a plan was made from. Checking them is far cheaper than reading. */
export class Inputs {
  readonly #stamps = new Map<string, string>();
  #isTooRecent = false;

  /** To be called before `path` is read. It need not exist. */
  add(path: string): void {
    if (this.#stamps.has(path)) return;
    const { stamp, changed } = stampOf(path);
    this.#stamps.set(path, stamp);
    this.#isTooRecent ||= Math.abs(Date.now() - changed) < SETTLE_MS;
  }

  /** Whether they were at rest when they were read, and have not changed since. */
  get areSettled(): boolean {
    if (this.#isTooRecent) return false;
    return [...this.#stamps].every(([path, stamp]) => stampOf(path).stamp === stamp);
  }
}

/** Synchronous, as the thread pool would cost many times what the call does. */
function stampOf(path: string): { stamp: string; changed: number } {
  try {
    // Unlike mtime, no program can set ctime back.
    const { ino, size, ctimeMs } = statSync(path);
    return { stamp: `${ino} ${size} ${ctimeMs}`, changed: ctimeMs };
  } catch (error) {
    return { stamp: String(codeOf(error)), changed: 0 };
  }
}
