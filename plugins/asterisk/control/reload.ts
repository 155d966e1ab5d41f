import { sleep, systemClock } from '../../../lib/base/clock.js';
import { printable } from '../../../lib/index.js';
import type { Driver } from '../drivers/driver.js';
import { DRIVERS, type Plan, type Target } from '../plan.js';
import { quote, type Remote, reloadFailed } from './remote.js';

/** How a module of the running Asterisk stands once the files are right. */
export type ModuleState = 'current' | 'reloaded' | 'not-loaded' | 'not-running';

export type ModuleStates = Partial<Record<Driver['module'], ModuleState>>;

export interface Wait {
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}

/** What reading back found: a state, or how Asterisk differs from the files. */
type Reading = Exclude<ModuleState, 'reloaded'> | { readonly difference: string };

const POLL_INTERVAL_MS = 200;
const QUEUED = /request queued/;
const REFUSED = /^Command '.*' (?:failed|cannot be run)|reported a reload failure|No such command/m;
const BUSY = /already in progress/;
const NOT_LOADED = /No such (?:command|module)/;
const NO_TRANSPORT = /^Unable to find object/m;

/** Brings each module in line with the files. One that fails does not hold back the other. */
export async function reloadModules(
  { targets, changes }: Pick<Plan, 'targets' | 'changes'>,
  remote: Remote,
  wait: Wait,
  warn: (warning: string) => void,
): Promise<ModuleStates> {
  const states: ModuleStates = {};
  const failures: unknown[] = [];
  for (const module of new Set([...targets, ...changes].map((item) => item.module))) {
    const own = targets.filter((target) => target.module === module);
    const changed = changes.some((change) => change.module === module);
    try {
      const running = new Module(DRIVERS[module], own, remote);
      states[module] = await running.update(changed, wait);
      for (const name of running.unloaded) warn(notLoaded(name));
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  // A file of an unused module is common. But some module has to take the address.
  const wanted = [...new Set(targets.map((target) => target.module))];
  if (wanted.length > 0 && wanted.every((module) => states[module] === 'not-loaded')) {
    throw reloadFailed(
      `Asterisk has not loaded ${wanted.join(' or ')}. See modules.conf and its log`,
    );
  }
  return states;
}

function notLoaded(transport: string): string {
  return `Asterisk has not loaded transport [${printable(transport)}]. Its log says why, such as a bad certificate or a port in use.`;
}

class Module {
  /** The transports that Asterisk lacked at the last reading, while the others had the address. */
  unloaded: string[] = [];
  readonly #driver: Driver;
  readonly #targets: readonly Target[];
  readonly #remote: Remote;

  constructor(driver: Driver, targets: readonly Target[], remote: Remote) {
    this.#driver = driver;
    this.#targets = targets;
    this.#remote = remote;
  }

  async update(filesChanged: boolean, wait: Wait): Promise<ModuleState> {
    // Right files do not prove a right Asterisk: the last reload may have failed.
    const reading = filesChanged ? undefined : await this.#readBack();
    return typeof reading === 'string' ? reading : this.#reload(wait);
  }

  /** `asterisk -rx` exits 0 on most failures, so only the values that it shows count. */
  async #reload({ timeout, signal }: Wait): Promise<ModuleState> {
    const { reloadCommand, reloadsLater } = this.#driver;
    const deadline = performance.now() + timeout;
    let reply = await this.#remote(reloadCommand);
    while (reply !== undefined) {
      const reading = await this.#readBack();
      if (reading === 'current') return this.#stateAfter(reply);
      if (typeof reading === 'string' && !QUEUED.test(reply)) return reading;
      const mayFollow = reloadsLater || QUEUED.test(reply) || BUSY.test(reply);
      if (!mayFollow || performance.now() >= deadline) throw this.#ignored(reading, reply);
      await sleep(systemClock, POLL_INTERVAL_MS, signal);
      // The reload that was under way may have read the old files.
      if (BUSY.test(reply)) reply = await this.#remote(reloadCommand);
    }
    return 'not-running';
  }

  async #readBack(): Promise<Reading> {
    this.unloaded = [];
    const unloaded: string[] = [];
    let absence: string | undefined;
    let isShown = false;
    for (const target of this.#targets) {
      const reply = await this.#remote(this.#driver.showCommand(target.section));
      if (reply === undefined) return 'not-running';
      if (NOT_LOADED.test(reply)) return 'not-loaded';
      const difference = this.#differenceIn(reply, target);
      if (NO_TRANSPORT.test(reply)) {
        unloaded.push(target.section);
        absence ??= difference;
      } else if (difference) return { difference };
      else isShown ||= Object.keys(target.settings).length > 0;
    }
    if (absence && !isShown) return { difference: absence };
    // Asterisk has read the file, so another reload would not bring them up.
    this.unloaded = unloaded;
    return 'current';
  }

  #differenceIn(reply: string, { section, settings }: Target): string | undefined {
    for (const [key, wanted] of Object.entries(settings)) {
      const shown = this.#driver.shownValue(reply, key);
      if (shown === wanted) continue;
      const found = shown === undefined ? quote(reply) : `${key} ${quote(shown)}, not ${wanted}`;
      return `"${printable(this.#driver.showCommand(section))}" gives ${found}`;
    }
    return undefined;
  }

  /** The address may have been right all along, so it does not prove that the reload worked. */
  #stateAfter(reply: string): ModuleState {
    if (this.#targets.length === 0 && NOT_LOADED.test(reply)) return 'not-loaded';
    if (!REFUSED.test(reply)) return 'reloaded';
    throw reloadFailed(`Asterisk answered the reload with ${quote(reply)}. See its log`);
  }

  #ignored(reading: Reading, reply: string): Error {
    const found = typeof reading === 'string' ? 'it is still starting' : reading.difference;
    const answer = reply.trim() === '' ? '' : ` Its answer to the reload was ${quote(reply)}.`;
    return reloadFailed(`Asterisk has not taken them up: ${found}.${answer} See its log`);
  }
}
