// A reload sends no REGISTER, and a REGISTER with a new Contact leaves the old binding. Asterisk
// can remove that only while it still has the old address, and so before the reload.
import { lstat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sleep, systemClock } from '../../../lib/base/clock.js';
import { codeOf } from '../../../lib/base/errors.js';
import { printable, StunmuxError } from '../../../lib/index.js';
import { fileFailed, unlessMissing } from '../files/errors.js';
import { removeFile } from '../files/write.js';
import type { Wait } from './reload.js';
import { isNotLoaded, quote, type Remote } from './replies.js';

/** There from before the trunks are unregistered until they are told to register again. */
const MARKER = '.stunmux-unregistered';
const ROW = /^ (?<name>[^/\n]+)\/.* (?<status>Registered|Unregistered|Rejected)\b/gm;
/** Asterisk waits up to `max_random_initial_delay`, by default 10 s, before its REGISTER. */
const REGISTER_TIMEOUT_MS = 12_000;
const POLL_INTERVAL_MS = 250;
/** For a REGISTER and its challenge, where Asterisk does not show when they are done. */
const BLIND_WAIT_MS = 1000;

/** Whether a run has unregistered the trunks, and has not registered them again. */
export async function isRegistrationDue(directory: string): Promise<boolean> {
  const marker = join(directory, MARKER);
  return (await unlessMissing(marker, lstat(marker))) !== undefined;
}

/** PJSIP's outbound registrations. The caller holds the directory's lock to change them. */
export class Registrations {
  readonly #marker: string;
  readonly #remote: Remote;
  readonly #wait: Wait;

  constructor(directory: string, remote: Remote, wait: Wait) {
    this.#marker = join(directory, MARKER);
    this.#remote = remote;
    this.#wait = wait;
  }

  /** The status of each by its name. Empty without the module. */
  async list(): Promise<Map<string, string>> {
    const reply = (await this.#remote('pjsip show registrations')) ?? '';
    return new Map([...reply.matchAll(ROW)].map(([, name = '', status = '']) => [name, status]));
  }

  /** Resolves to whether every provider has answered in time. */
  async unregister(): Promise<boolean> {
    await writeFile(this.#marker, '', { flag: 'wx' }).catch((error) => {
      if (codeOf(error) !== 'EEXIST') throw fileFailed('write', this.#marker, error);
    });
    await this.#remote('pjsip send unregister *all');
    // The status changes at once. But each has a task processor until its last answer has come.
    return this.#poll(this.#wait.timeout, async () => {
      const reply = (await this.#remote('core show taskprocessors like pjsip/outreg/')) ?? '';
      if (!/\d taskprocessors/.test(reply)) await this.#sleep(BLIND_WAIT_MS);
      return !/^pjsip\/outreg\//m.test(reply);
    });
  }

  /** Resolves to whether Asterisk was told. One that is not up registers when it starts. */
  async register(): Promise<boolean> {
    const reply = await this.#remote('pjsip send register *all');
    const isUp = reply !== undefined && !isNotLoaded(reply);
    if (isUp && !/queued/.test(reply)) {
      const why = `Asterisk answered "pjsip send register *all" with ${quote(reply)}.`;
      throw new StunmuxError('RELOAD_FAILED', why);
    }
    await removeFile(this.#marker);
    return isUp;
  }

  /** Waits for the providers' answers, and resolves to the trunks that are registered. */
  async confirm(warn: (warning: string) => void): Promise<string[]> {
    let statuses = new Map<string, string>();
    await this.#poll(REGISTER_TIMEOUT_MS, async () => {
      statuses = await this.list();
      return ![...statuses.values()].includes('Unregistered');
    });
    return [...statuses].flatMap(([name, status]) => {
      if (status === 'Registered') return name;
      const why = status === 'Rejected' ? 'was rejected' : 'has had no answer yet';
      warn(`the registration [${printable(name)}] ${why}. See "pjsip show registrations".`);
      return [];
    });
  }

  async #poll(timeout: number, isDone: () => Promise<boolean>): Promise<boolean> {
    const deadline = systemClock.now() + timeout;
    while (!(await isDone())) {
      if (systemClock.now() >= deadline) return false;
      await this.#sleep(POLL_INTERVAL_MS);
    }
    return true;
  }

  #sleep(delay: number): Promise<void> {
    return sleep(systemClock, delay, this.#wait.signal);
  }
}
