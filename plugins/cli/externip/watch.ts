import { type Tracker, type TrackerOptions, trackAddresses } from '../../../lib/index.js';
import { impliedFamily } from '../../../lib/tracker/lookup.js';
import { describeError } from '../advice.js';
import { withControl } from '../control.js';
import { tellOfFailingServers } from '../failing-servers.js';
import { tell } from '../log.js';
import { shutdownSignal, untilShutdown } from '../shutdown.js';
import { Follower, type Reactions } from './follower.js';

export interface Query
  extends Pick<TrackerOptions, 'family' | 'timeout' | 'interval' | 'allowPrivate'> {
  readonly servers: string[];
  readonly http: string[];
}

/** Asks the servers and the URLs, and nobody else. */
function trackPublicAddress(query: Query): Tracker {
  const family = query.family ?? impliedFamily(query);
  return trackAddresses({ ...query, family, interfaces: false, gateway: false });
}

/** Prints each new address and takes it through the actions, until SIGINT or SIGTERM. */
export async function watch(
  query: Query,
  { actions, onFailure }: Reactions,
  controlPath: string | undefined,
): Promise<void> {
  const signal = shutdownSignal();
  const follower = new Follower(actions, signal);
  const tracker = trackPublicAddress(query);
  let printed: string | undefined;
  const onChange = (address: string | undefined): void => {
    if (!address) tell(`no public address is known any more. The last was ${printed}.`);
    if (!address || address === printed) return;
    printed = address;
    console.log(address);
    follower.follow(address);
  };
  tracker.on('failure', (error) => {
    tell(describeError(error));
    void onFailure();
  });
  tracker.on('recovery', () => tell('the look-up works again.'));
  const stopTelling = tellOfFailingServers(tracker);
  try {
    await withControl(controlPath, { tracker, servers: query.servers }, async () => {
      // Not before: a second instance, which finds the control socket taken, must change nothing.
      if (tracker.best()) onChange(tracker.best());
      tracker.on('change', onChange);
      await untilShutdown(signal);
    });
  } finally {
    stopTelling();
    await Promise.all([tracker.close(), follower.finish()]);
  }
}
