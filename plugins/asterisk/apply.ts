import { access, constants } from 'node:fs/promises';
import { throwIfAborted } from '../../lib/base/abort.js';
import { invalidArgument } from '../../lib/base/errors.js';
import { OptionError } from '../../lib/base/option-error.js';
import { printable, StunmuxError } from '../../lib/index.js';
import { familyOf } from '../../lib/net/endpoint.js';
import { movesContact } from './control/read-back.js';
import { isRegistrationDue, Registrations } from './control/registrations.js';
import { checkModules, type ModuleStates, reloadModules, type Wait } from './control/reload.js';
import { type RemoteOptions, withRemote } from './control/remote.js';
import type { Remote } from './control/replies.js';
import type { Change } from './driver-plan.js';
import { fileFailed } from './files/errors.js';
import { withLock } from './files/lock.js';
import { removeFile, writeChange } from './files/write.js';
import { asWarning } from './findings/finding.js';
import { natModuleFindings } from './findings/nat-module.js';
import { type Plan, planExternalAddress } from './plan.js';

export interface ApplyOptions extends RemoteOptions {
  /** False only writes the files. Default: true. */
  readonly reload?: boolean | undefined;
  /** False leaves the trunks registered with the old address. Default: true. */
  readonly register?: boolean | undefined;
  /** How long a reload that Asterisk has put off, or unregistering, may take. Default: 5000. */
  readonly timeout?: number | undefined;
  /** Hears of each change once it is made, and so also of those before a failure. */
  readonly onChange?: ((change: Change) => void) | undefined;
}

export interface Applied {
  /** The changes that were made. */
  readonly changes: readonly Change[];
  /** Empty without a reload. */
  readonly modules: ModuleStates;
  /** The names of the outbound registrations that were renewed and accepted. */
  readonly registered: readonly string[];
  /** Of the running Asterisk, such as a transport or module that it has not loaded. */
  readonly warnings: readonly string[];
}

const DEFAULT_TIMEOUT_MS = 5000;
/** Registering after a failure has a deadline of its own, as the caller may have aborted. */
const RECOVERY_TIMEOUT_MS = 10_000;

/**
 * Writes the files, reloads Asterisk if it shows other values, reads them back, and moves the
 * trunks' registrations to the new address.
 */
export function applyPlan(plan: Plan, options: ApplyOptions = {}): Promise<Applied> {
  return applyPlanWith(plan, options, () => true);
}

/** `mayUnregister` is asked each time that the trunks are about to be unregistered. */
export async function applyPlanWith(
  plan: Plan,
  options: ApplyOptions,
  mayUnregister: () => boolean,
): Promise<Applied> {
  const { reload = true, timeout = DEFAULT_TIMEOUT_MS, signal } = options;
  if (!(timeout > 0)) throw invalidArgument('timeout must be a number of milliseconds above 0.');
  throwIfAborted(signal);
  try {
    return await withRemote(plan.directory, options, (remote) =>
      new Update(remote, { ...options, reload, timeout, mayUnregister }, plan.directory).run(plan),
    );
  } catch (error) {
    if (reload) await resumeRegistration(plan.directory, options);
    throw error;
  }
}

/**
 * Registers the trunks if a run was cut short after it had unregistered them. Resolves to whether
 * it did so. Never rejects: what is still due falls to the next run.
 */
export async function resumeRegistration(
  directory: string,
  options: RemoteOptions,
): Promise<boolean> {
  const wait = { timeout: RECOVERY_TIMEOUT_MS, signal: AbortSignal.timeout(RECOVERY_TIMEOUT_MS) };
  const register = async (): Promise<boolean> =>
    (await isRegistrationDue(directory)) &&
    withRemote(directory, { ...options, ...wait }, (remote) =>
      new Registrations(directory, remote, wait).register(),
    );
  return isRegistrationDue(directory)
    .then((isDue) => isDue && withLock(directory, wait.signal, register))
    .catch(() => false);
}

/** Throws what `applyPlan` would, as far as that shows without writing or asking Asterisk. */
export async function requireApplicable(plan: Plan): Promise<void> {
  const appended = plan.changes.flatMap(({ action, path }) => (action === 'append' ? path : []));
  for (const path of changesFiles(plan) ? [plan.directory, ...appended] : []) {
    await access(path, constants.W_OK).catch((error) => {
      throw fileFailed(path === plan.directory ? 'write in' : 'write', path, error);
    });
  }
  requireTargets(plan);
}

type Settings = ApplyOptions & Wait & { readonly mayUnregister: () => boolean };

/** One application of a plan. */
class Update {
  readonly #remote: Remote;
  readonly #settings: Settings;
  readonly #registrations: Registrations;
  readonly #warnings: string[] = [];
  readonly #warn = (warning: string): void => void this.#warnings.push(warning);
  #changes: readonly Change[] = [];
  #hasRegistered = false;

  constructor(remote: Remote, settings: Settings, directory: string) {
    this.#remote = remote;
    this.#settings = settings;
    this.#registrations = new Registrations(directory, remote, settings);
  }

  async run(plan: Plan): Promise<Applied> {
    const modules = (await this.#statesIfCurrent(plan)) ?? (await this.#bringInLine(plan));
    const registered = await this.#verify(modules).catch(rethrowAfterFiles);
    return { changes: this.#changes, modules, registered, warnings: this.#warnings };
  }

  /** With nothing to do, no lock is taken, so that nothing at all is touched. */
  async #statesIfCurrent(plan: Plan): Promise<ModuleStates | undefined> {
    if (changesFiles(plan)) return undefined;
    requireTargets(plan);
    if (!this.#settings.reload) return {};
    if (await isRegistrationDue(plan.directory)) return undefined;
    return checkModules(plan.targets, this.#remote, this.#warn).catch(rethrowAfterFiles);
  }

  async #bringInLine(plan: Plan): Promise<ModuleStates> {
    const isReadOnly = await access(plan.directory, constants.W_OK).then(
      () => false,
      () => true,
    );
    // A reload takes no right to write. Unregistering does, for its marker.
    if (isReadOnly && !changesFiles(plan))
      return this.#reload(plan, () => false).catch(rethrowAfterFiles);
    // Another run may have done the work, or other work, since the plan was made.
    return withLock(plan.directory, this.#settings.signal, async () =>
      this.#change(await planExternalAddress(plan)),
    );
  }

  async #change(plan: Plan): Promise<ModuleStates> {
    // In their order, so that a file exists before the line that includes it.
    for (const change of plan.changes) {
      await writeChange(plan.directory, change);
      this.#settings.onChange?.(change);
    }
    this.#changes = plan.changes;
    for (const path of plan.obsolete ?? []) await removeFile(path);
    // After the writing, which clears out the sections of transports that are gone.
    requireTargets(plan);
    return this.#settings.reload ? this.#reload(plan).catch(rethrowAfterFiles) : {};
  }

  async #reload(plan: Plan, mayUnregister = this.#settings.mayUnregister): Promise<ModuleStates> {
    const { register = true } = this.#settings;
    const moves = register && (await movesContact(plan.targets, this.#remote));
    const hasTrunks = moves === true && (await this.#registrations.list()).size > 0;
    const isUnregistered = hasTrunks && mayUnregister() && (await this.#registrations.unregister());
    if (hasTrunks && !isUnregistered) {
      this.#warn('a provider may keep the old address too, until that registration expires.');
    }
    const modules = await reloadModules(plan, this.#remote, this.#settings, this.#warn);
    // An Asterisk that was still starting may have registered before its queued reload.
    const wasStarting = moves === undefined && modules.res_pjsip === 'reloaded';
    if (hasTrunks || wasStarting || (await isRegistrationDue(plan.directory))) {
      this.#hasRegistered = await this.#registrations.register();
    }
    return modules;
  }

  async #verify({ res_pjsip: pjsip }: ModuleStates): Promise<string[]> {
    if (pjsip !== 'current' && pjsip !== 'reloaded') return [];
    for (const finding of await natModuleFindings(this.#remote)) this.#warn(asWarning(finding));
    return this.#hasRegistered ? this.#registrations.confirm(this.#warn) : [];
  }
}

function changesFiles({ changes, obsolete = [] }: Plan): boolean {
  return changes.length + obsolete.length > 0;
}

function requireTargets({ targets, directory, address }: Plan): void {
  if (targets.length > 0) return;
  throw new StunmuxError(
    'INVALID_CONFIG',
    `nothing in ${printable(directory)} can take ${address}. It needs an ${familyOf(address)} transport that is not bound to loopback or to another public address.`,
  );
}

function rethrowAfterFiles(error: unknown): never {
  if (!(error instanceof StunmuxError) || error.code === 'ABORTED') throw error;
  const but = 'the files are in place, but';
  throw error instanceof OptionError
    ? new OptionError(error.code, `${but} ${error.details.problem}`, error.details)
    : new StunmuxError(error.code, `${but} ${error.message}`, { cause: error });
}
