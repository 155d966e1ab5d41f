import { problemOf, serverError } from '../../lib/base/option-error.js';
import type { Tracker } from '../../lib/index.js';
import { describeError } from './advice.js';
import { tell } from './log.js';

const CHECK_INTERVAL_MS = 1000;

/**
 * The tracker reports no failure while any server answers, so a misspelt one would never show.
 * Warns once of each server that has never answered. Returns the way to stop.
 */
export function tellOfFailingServers(tracker: Pick<Tracker, 'servers'>): () => void {
  const settled = new Set<string>();
  const check = (): void => {
    const { servers } = tracker;
    if (!servers.some(({ status }) => status === 'OK')) return;
    for (const { host, port, status, error } of servers) {
      const name = `${host} ${port}`;
      if (status === 'INIT' || settled.has(name)) continue;
      settled.add(name);
      // The advice would be that UDP is blocked, which it is not.
      const why = error && serverError(error.code, problemOf(error));
      if (why) tell(`warning: one server does not vote: ${describeError(why)}`);
    }
  };
  const timer = setInterval(check, CHECK_INTERVAL_MS);
  return () => {
    clearInterval(timer);
    check();
  };
}
