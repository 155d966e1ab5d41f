import { sleep, systemClock } from '../../../lib/base/clock.js';
import { printable, StunmuxError } from '../../../lib/index.js';
import type { DriverPlan, Target } from '../driver-plan.js';
import type { Driver } from '../drivers/driver.js';
import { DRIVERS } from '../drivers/index.js';
import { type Reading, readBack } from './read-back.js';
import { isNotLoaded, quote, type Remote } from './replies.js';

/** How a module of the running Asterisk stands once the files are right. */
export type ModuleState = 'current' | 'reloaded' | 'not-loaded' | 'not-running';

export type ModuleStates = Partial<Record<Driver['module'], ModuleState>>;

export interface Wait {
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}

type Warn = (warning: string) => void;
type Outcome = { readonly state: ModuleState; readonly unloaded?: readonly string[] };

const POLL_INTERVAL_MS = 200;
const QUEUED = /request queued/;
const REFUSED = /^Command '.*' (?:failed|cannot be run)|reported a reload failure|No such command/m;
const BUSY = /already in progress/;

/** The modules' states if none needs a reload, and else undefined. It changes nothing. */
export async function checkModules(
  targets: readonly Target[],
  remote: Remote,
  warn: Warn,
): Promise<ModuleStates | undefined> {
  const outcomes = new Map<Driver['module'], Outcome>();
  for (const module of modulesOf(targets)) {
    const reading = await readBack(targetsOf(module, targets), remote);
    if (reading.state === 'different') return undefined;
    outcomes.set(module, reading);
  }
  return isUnused(targets, outcomes) ? undefined : statesOf(outcomes, warn);
}

/** Brings each module in line with the files. One that fails does not hold back the other. */
export async function reloadModules(
  { targets, changes }: Pick<DriverPlan, 'targets' | 'changes'>,
  remote: Remote,
  wait: Wait,
  warn: Warn,
): Promise<ModuleStates> {
  const outcomes = new Map<Driver['module'], Outcome>();
  const failures: unknown[] = [];
  for (const module of modulesOf([...targets, ...changes])) {
    const isChanged = changes.some((change) => change.module === module);
    await update(DRIVERS[module], targetsOf(module, targets), isChanged, remote, wait).then(
      (outcome) => outcomes.set(module, outcome),
      (error) => failures.push(error),
    );
  }
  if (failures.length > 0) throw failures[0];
  if (!isUnused(targets, outcomes)) return statesOf(outcomes, warn);
  throw failed(
    `Asterisk has not loaded ${modulesOf(targets).join(' or ')}. See modules.conf and its log`,
  );
}

function modulesOf(items: readonly Pick<Target, 'module'>[]): Driver['module'][] {
  return [...new Set(items.map(({ module }) => module))];
}

function targetsOf(module: Driver['module'], targets: readonly Target[]): Target[] {
  return targets.filter((target) => target.module === module);
}

/** A file of an unused module is common. But some module has to take the address. */
function isUnused(targets: readonly Target[], outcomes: Map<string, Outcome>): boolean {
  const isAbsent = ({ module }: Target): boolean => outcomes.get(module)?.state === 'not-loaded';
  return targets.length > 0 && targets.every(isAbsent);
}

function statesOf(outcomes: Map<Driver['module'], Outcome>, warn: Warn): ModuleStates {
  for (const transport of [...outcomes.values()].flatMap(({ unloaded = [] }) => unloaded)) {
    warn(
      `Asterisk has not loaded transport [${printable(transport)}]. Its log says why, such as a bad certificate or a port in use.`,
    );
  }
  return Object.fromEntries([...outcomes].map(([module, { state }]) => [module, state]));
}

async function update(
  driver: Driver,
  targets: readonly Target[],
  isChanged: boolean,
  remote: Remote,
  wait: Wait,
): Promise<Outcome> {
  // Right files do not prove a right Asterisk: the last reload may have failed.
  const reading = isChanged ? undefined : await readBack(targets, remote);
  // Only the answer to PJSIP's reload tells a missing module from an Asterisk that is starting.
  const mayBeStarting = reading?.state === 'not-loaded' && driver.module === 'res_pjsip';
  if (reading && reading.state !== 'different' && !mayBeStarting) return reading;
  return reload(driver, targets, remote, wait);
}

async function reload(
  { reloadCommand, reloadsLater }: Driver,
  targets: readonly Target[],
  remote: Remote,
  { timeout, signal }: Wait,
): Promise<Outcome> {
  const deadline = systemClock.now() + timeout;
  let reply = await remote(reloadCommand);
  while (reply !== undefined) {
    const reading = await readBack(targets, remote);
    if (reading.state === 'current') return { ...reading, state: stateAfter(reply, targets) };
    if (reading.state !== 'different' && !QUEUED.test(reply)) return reading;
    const mayFollow = reloadsLater || QUEUED.test(reply) || BUSY.test(reply);
    if (!mayFollow || systemClock.now() >= deadline) throw ignored(reading, reply);
    await sleep(systemClock, POLL_INTERVAL_MS, signal);
    // The reload that was under way may have read the old files.
    if (BUSY.test(reply)) reply = await remote(reloadCommand);
  }
  return { state: 'not-running' };
}

/** The address may have been right all along, so it does not prove that the reload worked. */
function stateAfter(reply: string, targets: readonly Target[]): ModuleState {
  if (targets.length === 0 && isNotLoaded(reply)) return 'not-loaded';
  if (!REFUSED.test(reply)) return 'reloaded';
  throw failed(`Asterisk answered the reload with ${quote(reply)}. See its log`);
}

function ignored(reading: Reading, reply: string): StunmuxError {
  const found = reading.state === 'different' ? `: ${reading.difference}` : '';
  const answer = reply.trim() === '' ? '' : ` Its answer to the reload was ${quote(reply)}.`;
  const busy = BUSY.test(reply) ? 'It is busy with another reload, so try again' : 'See its log';
  const advice = QUEUED.test(reply) ? 'It is still booting, so try again' : busy;
  return failed(`Asterisk has not taken them up${found}.${answer} ${advice}`);
}

function failed(why: string): StunmuxError {
  return new StunmuxError('RELOAD_FAILED', `${why}.`);
}
