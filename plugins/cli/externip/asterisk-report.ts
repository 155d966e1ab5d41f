import { printable } from '../../../lib/index.js';
import type { Applied, Change, ModuleState, Plan } from '../../asterisk/index.js';
import { tell } from '../log.js';

export function printChanges({ changes, obsolete = [], targets }: Plan): void {
  for (const { action, path, content } of changes) {
    const lines = Buffer.from(content).toString().trim().split('\n');
    console.log(`Would ${action === 'append' ? 'append to' : 'write'} ${printable(path)}:`);
    for (const line of lines) console.log(`    ${printable(line)}`.trimEnd());
  }
  for (const path of obsolete) console.log(`Would delete ${printable(path)}.`);
  if (targets.length > 0 && changes.length === 0) tell('the files are up to date.');
}

export function tellOfChange({ action, path }: Change): void {
  tell(`${action === 'append' ? 'added the #tryinclude line to' : 'wrote'} ${printable(path)}.`);
}

export function tellOutcome(plan: Plan, { changes, modules, registered }: Applied): void {
  if (changes.length === 0) tell('the files are up to date.');
  const outcomes = Object.entries(modules).map(([name, state]) => outcomeOf(plan, name, state));
  for (const outcome of new Set(outcomes)) tell(outcome);
  for (const name of registered) tell(`[${printable(name)}] has registered again.`);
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
