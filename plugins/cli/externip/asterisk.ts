import { checkNat, printable, StunmuxError } from '../../../lib/index.js';
import { familyOf } from '../../../lib/net/endpoint.js';
import {
  type Applied,
  applyPlan,
  type Change,
  type ModuleState,
  natWarnings,
  type Plan,
  planExternalAddress,
  staleWarnings,
} from '../../asterisk/index.js';
import { tell } from '../log.js';

export interface AsteriskFlags {
  directory: string;
  reload: boolean;
  dryRun: boolean;
  servers: string[];
  timeout: number;
  signal?: AbortSignal;
}

/** Writes, reloads, runs the NAT check, and tells the admin. After a throw, call it again. */
export async function updateAsterisk(address: string, flags: AsteriskFlags): Promise<void> {
  const plan = await planExternalAddress({ directory: flags.directory, address });
  for (const warning of plan.warnings) tell(`warning: ${warning}`);
  if (flags.dryRun || plan.changes.length > 0) for (const notice of plan.overridden) tell(notice);
  if (flags.dryRun) printChanges(plan);
  else report(plan, await applyPlan(plan, { ...flags, onChange }));
  for (const warning of await warningsOfNat(plan, flags)) tell(`warning: ${warning}`);
}

/** A failed look-up leaves the last good files, which an edit since then may have broken. */
export async function warnOfStaleFiles(directory: string): Promise<void> {
  for (const warning of await staleWarnings({ directory })) tell(`warning: ${warning}`);
}

/** The work is done by now, so a check that fails must not fail the command. */
async function warningsOfNat(
  plan: Plan,
  { servers, timeout, signal }: AsteriskFlags,
): Promise<string[]> {
  if (servers.length === 0) return ['the NAT was not checked, as that takes a --server.'];
  try {
    const family = familyOf(plan.address);
    return await natWarnings(plan, await checkNat({ servers, family, timeout, signal }));
  } catch (error) {
    if (!(error instanceof StunmuxError)) throw error;
    return signal?.aborted ? [] : [`the NAT was not checked: ${error.message}`];
  }
}

function printChanges({ changes, targets, address }: Plan): void {
  for (const { action, path, content } of changes) {
    const lines = Buffer.from(content).toString().trim().split('\n');
    console.log(`Would ${action === 'append' ? 'append to' : 'write'} ${printable(path)}:`);
    for (const line of lines) console.log(`    ${printable(line)}`.trimEnd());
  }
  if (targets.length === 0) tell(`warning: no transport can take ${address}.`);
  else if (changes.length === 0) tell('the files are up to date.');
}

function onChange({ action, path }: Change): void {
  tell(`${action === 'append' ? 'added the #tryinclude line to' : 'wrote'} ${printable(path)}.`);
}

function report(plan: Plan, { changes, modules, warnings }: Applied): void {
  if (changes.length === 0) tell('the files are up to date.');
  const outcomes = Object.entries(modules).map(([name, state]) => outcomeOf(plan, name, state));
  for (const outcome of new Set(outcomes)) tell(outcome);
  for (const warning of warnings) tell(`warning: ${warning}`);
}

function outcomeOf({ targets, address }: Plan, module: string, state: ModuleState): string {
  if (state === 'not-running') return 'Asterisk is not running. It reads the files when it starts.';
  if (state === 'not-loaded')
    return `Asterisk has not loaded ${module}, so its file has no effect.`;
  const hasAddress = targets.some((target) => {
    return target.module === module && Object.keys(target.settings).length > 0;
  });
  if (state === 'current')
    return `${module} ${hasAddress ? `has ${address} already` : 'needs no reload'}.`;
  return `reloaded ${module}${hasAddress ? `, which now has ${address}` : ''}.`;
}
