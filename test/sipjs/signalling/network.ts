import { onTestFinished, vi } from 'vitest';
import { systemClock } from '../../../lib/base/clock.js';
import { type Endpoint, endpointOf, familyOf } from '../../../lib/net/endpoint.js';
import type { NatBehaviour } from '../../support/simulated-nat.js';
import { World } from '../../support/world.js';

export const PUBLIC = '198.51.100.1';
export const PRIVATE = '10.0.0.2';

export const at = (address: string, port = 5060) => endpointOf({ address, port });

/** Lets virtual time pass. */
export const pass = (duration: number) => vi.advanceTimersByTimeAsync(duration);

/** Moves time until `work` settles, and returns its result. */
export async function settled<T>(work: Promise<T>) {
  let isDone = false;
  const done = () => {
    isDone = true;
  };
  work.then(done, done);
  await pass(0);
  while (!isDone) {
    if (vi.getTimerCount() === 0) throw new Error('the work waits, but no timer is left');
    await vi.advanceTimersToNextTimerAsync();
  }
  return work;
}

/** A `World` on vitest's fake timers, since sip.js reads the global ones. */
export class Network extends World {
  readonly #hosts = new Map<string, World>([[PRIVATE, this]]);

  constructor(nat: NatBehaviour = {}) {
    super({ nat }, systemClock as never);
    vi.useFakeTimers({
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'],
    });
    onTestFinished(() => void vi.useRealTimers());
  }

  addStunServer(address: string, reports?: (from: Endpoint) => Endpoint) {
    this.addServer(address, { reports });
    return `${address}:3478`;
  }

  /** The machine with this address: on our LAN if it starts with 10, or else on the internet. */
  host(address = PRIVATE) {
    const nat = { mapping: 'none', filtering: 'eif', publicAddress: address } as const;
    const host =
      this.#hosts.get(address) ??
      (address.startsWith('10.')
        ? this.addNeighbour(address)
        : this.addSite({ nat, host: { [familyOf(address)]: address } }));
    this.#hosts.set(address, host);
    return host;
  }
}
