import { type Clock, waitAtMost } from '../../../lib/base/clock.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import { addressClass, parseAddress } from '../../../lib/net/address.js';
import { type Endpoint, formatEndpoint } from '../../../lib/net/endpoint.js';
import type { Hop } from './locate-sip.js';
import type { Locator } from './locator.js';

/** DNS may name only some of a provider's servers each time. */
const ADDRESS_LIFETIME_MS = 3_600_000;
/** However many strangers call, DNS is asked this seldom. */
const REFRESH_INTERVAL_MS = 30_000;
const REFRESH_TIMEOUT_MS = 3000;

/**
 * Knows the addresses of the registrar, the outbound proxy and the account's domain. It goes by
 * where a packet comes from, since anyone can write any From.
 */
export class Provider {
  readonly #clock: Clock;
  readonly #locator: Locator;
  readonly #fixed = new Set<string>();
  readonly #named: Hop[] = [];
  readonly #found: ExpiringMap<true>;
  #refreshedAt = Number.NEGATIVE_INFINITY;
  #refreshing: Promise<void> | undefined;

  constructor(clock: Clock, locator: Locator, hops: readonly Hop[]) {
    this.#clock = clock;
    this.#locator = locator;
    this.#found = new ExpiringMap(clock, { capacity: 256, lifetime: ADDRESS_LIFETIME_MS });
    for (const hop of hops) {
      if (parseAddress(hop.host)) this.#fixed.add(keyOf(hop.host, hop));
      else this.#named.push(hop);
    }
  }

  has(source: Endpoint): boolean {
    const keys = [source.address, formatEndpoint(source)];
    return keys.some((key) => this.#fixed.has(key) || this.#found.get(key));
  }

  /** Takes an address at which one of the provider's hops was found. */
  add(hop: Hop, { address }: Endpoint): void {
    this.#found.set(keyOf(address, hop), true);
  }

  /** Looks the names up, unless that was done lately. Returns the look-up that is under way. */
  refresh(): Promise<void> | undefined {
    const isDue = this.#clock.now() - this.#refreshedAt >= REFRESH_INTERVAL_MS;
    if (!isDue || this.#named.length === 0) return this.#refreshing;
    this.#refreshedAt = this.#clock.now();
    const lookUps = this.#named.map(async (hop) => {
      const { flows, fallbacks } = await this.#locator.locate(hop);
      for (const { remote } of [...flows, ...fallbacks]) this.add(hop, remote);
    });
    const done = waitAtMost(this.#clock, REFRESH_TIMEOUT_MS, Promise.allSettled(lookUps));
    this.#refreshing = done.then(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }
}

/** Servers send from any of their ports. But all programs on this host share loopback. */
function keyOf(address: string, { port }: Hop): string {
  return port && addressClass(address) === 'loopback' ? formatEndpoint({ address, port }) : address;
}
