import { printable } from '../../../lib/index.js';
import type { Target } from '../driver-plan.js';
import { DRIVERS } from '../drivers/index.js';
import { parseNetwork } from '../drivers/local-net.js';
import { SIGNALING } from '../drivers/pjsip.js';
import { isNotFound, isNotLoaded, quote, type Remote } from './replies.js';

/** How a module of the running Asterisk compares with the files. */
export type Reading =
  | { readonly state: 'not-loaded' | 'not-running' }
  /** `unloaded` are the transports that it lacks, while the others have the address. */
  | { readonly state: 'current'; readonly unloaded: readonly string[] }
  | { readonly state: 'different'; readonly difference: string };

/** `asterisk -rx` exits 0 on most failures, so only the values that it shows count. */
export async function readBack(targets: readonly Target[], remote: Remote): Promise<Reading> {
  const unloaded: string[] = [];
  let absence: string | undefined;
  let isShown = false;
  for (const target of targets) {
    const command = DRIVERS[target.module].showCommand(target.section);
    const reply = await remote(command);
    if (reply === undefined) return { state: 'not-running' };
    if (isNotLoaded(reply)) return { state: 'not-loaded' };
    const found = settingDifference(reply, target) ?? networkDifference(reply, target);
    const difference = found && `"${printable(command)}" gives ${found}`;
    if (isNotFound(reply)) {
      unloaded.push(target.section);
      absence ??= difference;
    } else if (difference) return { state: 'different', difference };
    else isShown ||= Object.keys(target.settings).length > 0;
  }
  if (absence && !isShown) return { state: 'different', difference: absence };
  // Asterisk has read the file, so another reload would not bring them up.
  return { state: 'current', unloaded };
}

function settingDifference(reply: string, { module, settings }: Target): string | undefined {
  for (const [key, wanted] of Object.entries(settings)) {
    const shown = DRIVERS[module].shownValue(reply, key);
    if (shown === wanted) continue;
    return shown === undefined ? quote(reply) : `${key} ${quote(shown)}, not ${wanted}`;
  }
  return undefined;
}

function networkDifference(reply: string, target: Target): string | undefined {
  const { module, localNets = [], hasOwnLocalNets } = target;
  const shown = DRIVERS[module].shownNetworks?.(reply)?.flatMap((one) => parseNetwork(one) ?? []);
  if (!shown || localNets.length === 0) return undefined;
  const missing = localNets.find((network) => !shown.includes(network));
  if (missing) return `no local_net ${missing}`;
  const extra = hasOwnLocalNets ? undefined : shown.find((one) => !localNets.includes(one));
  return extra && `local_net ${extra}, which the files no longer have`;
}

/** Whether a reload will change the address in Contact. Undefined while PJSIP is not up. */
export async function movesContact(
  targets: readonly Target[],
  remote: Remote,
): Promise<boolean | undefined> {
  const { showCommand, shownValue } = DRIVERS.res_pjsip;
  for (const { section, settings } of targets.filter((one) => one.settings[SIGNALING])) {
    const reply = await remote(showCommand(section));
    if (reply === undefined || isNotLoaded(reply)) return undefined;
    if (!isNotFound(reply) && shownValue(reply, SIGNALING) !== settings[SIGNALING]) return true;
  }
  return false;
}
