import { sleep, systemClock } from '../../../lib/base/clock.js';
import { type Tracker, type TrackerOptions, trackAddresses } from '../../../lib/index.js';
import { impliedFamily } from '../../../lib/tracker/lookup.js';
import { describeError } from '../advice.js';
import { withControl } from '../control.js';
import { tellOfFailingServers } from '../failing-servers.js';
import { tell } from '../log.js';
import { shutdownSignal } from '../shutdown.js';
import { Follower, type Reactions } from './follower.js';

export interface Query
  extends Pick<TrackerOptions, 'family' | 'timeout' | 'interval' | 'allowPrivate'> {
  readonly servers: string[];
  readonly http: string[];
}

const DEFAULT_INTERVAL_MS = 30_000;

/** Asks the servers and the URLs, and nobody else. */
function trackPublicAddress(query: Query): Tracker {
  const family = query.family ?? impliedFamily(query);
  return trackAddresses({ ...query, family, interfaces: false, gateway: false });
}

/** Prints each new address and takes it through the actions, until SIGINT or SIGTERM. */
export async function watch(
  query: Query,
  { actions, onFailure, onInterval }: Reactions,
  { fixed, controlPath }: { fixed: string | undefined; controlPath: string | undefined },
): Promise<void> {
  const signal = shutdownSignal();
  const follower = new Follower(actions, signal);
  const tracker = fixed ? undefined : trackPublicAddress(query);
  let printed: string | undefined;
  const onChange = (address: string | undefined): void => {
    if (!address) tell(`no public address is known any more. The last was ${printed}.`);
    if (!address || address === printed) return;
    printed = address;
    console.log(address);
    follower.follow(address);
  };
  tracker?.on('failure', (error) => {
    tell(describeError(error));
    void onFailure();
  });
  tracker?.on('recovery', () => tell('the look-up works again.'));
  const stopTelling = tracker && tellOfFailingServers(tracker);
  try {
    await withControl(controlPath, { tracker, servers: query.servers }, async () => {
      // Not before: a second instance, which finds the control socket taken, must change nothing.
      const first = fixed ?? tracker?.best();
      if (first) onChange(first);
      tracker?.on('change', onChange);
      while (await hasPassed(query.interval ?? DEFAULT_INTERVAL_MS, signal))
        await onInterval(signal);
    });
  } finally {
    stopTelling?.();
    await Promise.all([tracker?.close(), follower.finish()]);
  }
}

/** False if the signal came first. */
function hasPassed(delay: number, signal: AbortSignal): Promise<boolean> {
  return sleep(systemClock, delay, signal).then(
    () => true,
    () => false,
  );
}
