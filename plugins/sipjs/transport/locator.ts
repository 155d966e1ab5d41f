import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { Logger } from '../../../lib/base/logger.js';
import { DnsSearch } from '../../../lib/net/dns-search.js';
import type { Family } from '../../../lib/net/endpoint.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Platform } from '../../../lib/transport/platform.js';
import { flowName, type SipFlow } from './flow.js';
import { type Hop, type Located, locateSip, type SipServer } from './locate-sip.js';

export interface LocatorOptions {
  readonly platform: Platform;
  readonly family: Family;
  readonly signal: AbortSignal;
  readonly logger: Logger | undefined;
  flowTo(server: SipServer, host: string): SipFlow;
}

/** The ways to a hop. */
export interface Ways {
  /** In the order in which to try them. */
  readonly flows: SipFlow[];
  /** Tried as well, if those stay silent. */
  readonly fallbacks: SipFlow[];
  /** Whether one of `flows` has answered before. */
  readonly isProven: boolean;
  /** Says that DNS failed, which may explain why nothing answers. */
  readonly dnsWarning: string | undefined;
}

interface Known {
  located: Promise<Located>;
  askedAt: number;
  dnsWarning?: string | undefined;
  /** The name of the flow that answered last. */
  preferred?: string;
}

/** After this, DNS is asked again in the background, so that a slow server holds up no call. */
const DNS_REFRESH_MS = 30_000;

/** Finds the flows to a hop, and remembers which one works. */
export class Locator {
  readonly #options: LocatorOptions;
  readonly #known: ExpiringMap<Known>;

  constructor(options: LocatorOptions) {
    this.#options = options;
    this.#known = new ExpiringMap(options.platform.clock, { capacity: 256, lifetime: 600_000 });
  }

  /**
   * The server that answered last stays first: it has issued our nonce, holds our binding, and is
   * the one that the NAT lets in.
   */
  async locate(hop: Hop): Promise<Ways> {
    const known = this.#entryFor(hop);
    const { servers, fallbacks } = await known.located;
    const first = [...servers, ...fallbacks].find((each) => flowName(each) === known.preferred);
    const flowsTo = (list: readonly SipServer[]): SipFlow[] =>
      list.map((server) => this.#options.flowTo(server, hop.host));
    return {
      flows: flowsTo(first ? [first, ...servers.filter((other) => other !== first)] : servers),
      fallbacks: flowsTo(fallbacks),
      isProven: first !== undefined,
      dnsWarning: known.dnsWarning,
    };
  }

  noteAnswered(hop: Hop, flow: SipFlow): void {
    const known = this.#known.get(keyOf(hop));
    if (known) known.preferred = flowName(flow);
  }

  #entryFor(hop: Hop): Known {
    const { platform, family, signal, logger } = this.#options;
    const [key, now] = [keyOf(hop), platform.clock.now()];
    const cached = this.#known.get(key);
    // What was found without DNS's answer is a guess, until a server has answered there.
    const known = cached?.dnsWarning && !cached.preferred ? undefined : cached;
    if (known && now - known.askedAt < DNS_REFRESH_MS) return known;

    const dns = new DnsSearch({ ...platform, signal });
    const located = locateSip(dns, hop, family);
    const entry = known ?? { located, askedAt: now };
    entry.askedAt = now;
    this.#known.set(key, entry);
    located.then(
      () => {
        const reason = dns.warning?.message;
        if (reason && !cached?.dnsWarning) logger?.warn({ reason }, 'DNS failed for a SIP server');
        Object.assign(entry, { located, dnsWarning: reason });
      },
      // A failure is not remembered, and an older answer outlives it.
      () => known ?? this.#known.delete(key),
    );
    return entry;
  }
}

function keyOf(hop: Hop): string {
  return `${formatHostPort(hop)} ${hop.protocol}`;
}
