import type { Family } from '../net/endpoint.js';
import type { RunningSource } from './running-source.js';

/** What is measured outranks what was typed. The user's own sources stand at `undefined`. */
const RANKS = ['stun', 'http', 'gateway', undefined, 'manual', 'dns', 'interface'];
/** Their private addresses are disputed already, unless the user allows them. */
const SELF_CHECKED = ['stun', 'http'];

function rankOf({ source: { name } }: RunningSource): number {
  return RANKS.indexOf(RANKS.includes(name) ? name : undefined);
}

/** The public address of the most trusted source that has one. Among equals, the current one stays. */
export function bestAddress(
  sources: readonly RunningSource[],
  family: Family,
  current: string | undefined,
): string | undefined {
  for (const rank of RANKS.keys()) {
    const peers = sources.filter((running) => rankOf(running) === rank);
    const usable = peers
      .flatMap(({ entries }) => entries)
      .filter(({ tracked, disputed }) => tracked.family === family && !disputed)
      .map(({ tracked }) => tracked)
      .filter((tracked) => tracked.class === 'global' || SELF_CHECKED.includes(tracked.source));
    const choice =
      usable.find(({ address }) => address === current) ??
      usable.find(({ identifying }) => !identifying) ??
      usable[0];
    if (choice) return choice.address;
    // A less trusted source that is merely quicker would be overruled a moment later.
    if (current === undefined && peers.some(({ hasStarted }) => !hasStarted)) return undefined;
  }
  return undefined;
}
