import { type Clock, systemClock } from '../base/clock.js';
import { type Resolver, systemResolver } from '../net/resolver.js';
import { type Network, systemNetwork } from './network.js';

/** All that protocol logic knows of the world outside. Tests pass a simulated one. */
export interface Platform {
  readonly clock: Clock;
  readonly resolver: Resolver;
  readonly network: Network;
}

export const systemPlatform: Platform = {
  clock: systemClock,
  resolver: systemResolver,
  network: systemNetwork,
};
