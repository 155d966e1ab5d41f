import { throwIfAborted } from '../../lib/base/abort.js';
import { invalidArgument } from '../../lib/base/errors.js';
import { printable, StunmuxError } from '../../lib/index.js';
import { familyOf } from '../../lib/net/endpoint.js';
import { type ModuleStates, reloadModules } from './control/reload.js';
import { remoteConsole } from './control/remote.js';
import { withLock } from './files/lock.js';
import { writeChange } from './files/write.js';
import { type Change, type Plan, planExternalAddress } from './plan.js';

export interface ApplyOptions {
  /** False only writes the files. Default: true. */
  readonly reload?: boolean | undefined;
  /** The program that takes `-rx`. Default: `asterisk`, found on PATH. */
  readonly program?: string | undefined;
  /** How long a reload that Asterisk has put off may take to show. Default: 5000. */
  readonly timeout?: number | undefined;
  /** Hears of each change once it is made, and so also of those before a failure. */
  readonly onChange?: ((change: Change) => void) | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface Applied {
  /** The changes that were made. */
  readonly changes: readonly Change[];
  /** Empty without a reload. */
  readonly modules: ModuleStates;
  /** Of transports that Asterisk has not loaded. */
  readonly warnings: readonly string[];
}

/** Writes the files, reloads Asterisk if it shows another address, and reads the address back. */
export async function applyPlan(plan: Plan, options: ApplyOptions = {}): Promise<Applied> {
  const { reload = true, program = 'asterisk', timeout = 5000, signal, onChange } = options;
  if (!(timeout > 0)) throw invalidArgument('timeout must be a number of milliseconds above 0.');
  throwIfAborted(signal);

  const carryOut = async (current: Plan): Promise<Applied> => {
    // In their order, so that a file exists before the line that includes it.
    for (const change of current.changes) {
      await writeChange(current.directory, change);
      onChange?.(change);
    }
    // After the writing, which clears out the sections of transports that are gone.
    requireTargets(current);
    const remote = remoteConsole(program, signal);
    const warnings: string[] = [];
    const warn = (warning: string): void => void warnings.push(warning);
    const modules = reload ? await reloadModules(current, remote, { timeout, signal }, warn) : {};
    return { changes: current.changes, modules, warnings };
  };
  if (plan.changes.length === 0) return carryOut(plan);
  // Another run may have done the work, or other work, since the plan was made.
  return withLock(plan.directory, signal, async () => carryOut(await planExternalAddress(plan)));
}

function requireTargets({ targets, directory, address }: Plan): void {
  if (targets.length > 0) return;
  throw new StunmuxError(
    'INVALID_CONFIG',
    `nothing in ${printable(directory)} can take ${address}. It needs an ${familyOf(address)} transport that is not bound to loopback or to another public address.`,
  );
}
