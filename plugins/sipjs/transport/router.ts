import type { Clock } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import { type HostPort, printable, sameEndpoint } from '../../../lib/index.js';
import {
  formatHostPort,
  parseNameAddress,
  parseUri,
  requestUriOf,
  type SipUri,
  tagOf,
} from '../../../lib/sip/fields.js';
import { header, type SipMessage } from '../../../lib/sip/message.js';
import type { SipFlow } from './flow.js';

export type LookUp = (hop: HostPort) => Promise<SipFlow[]>;

interface Known {
  flows: Promise<SipFlow[]>;
  askedAt: number;
  /** The one that answered last. */
  preferred?: SipFlow;
}

/** After this, DNS is asked again in the background, so that a slow server holds up no call. */
const DNS_REFRESH_MS = 30_000;

/** Decides where a request goes (RFC 3261 §8.1.2, RFC 3263). */
export class Router {
  readonly #known: ExpiringMap<Known>;
  readonly #clock: Clock;
  readonly #lookUp: LookUp;
  readonly #domain: HostPort;
  readonly #registrar: HostPort;

  /** Requests for the account's `domain` go to its `registrar`, wherever DNS would send them. */
  constructor(
    clock: Clock,
    lookUp: LookUp,
    { domain, registrar }: { domain: HostPort; registrar: HostPort },
  ) {
    this.#clock = clock;
    this.#known = new ExpiringMap(clock, { capacity: 256, lifetime: 600_000 });
    this.#lookUp = lookUp;
    this.#domain = domain;
    this.#registrar = registrar;
  }

  nextHop(request: SipMessage): HostPort {
    const route = header(request, 'Route');
    const target = requestUriOf(request);
    const uri = route ? parseNameAddress(route).uri : parseUri(target);
    if (!uri || !isUdp(uri) || /^sips:/i.test(target)) {
      throw invalidArgument(
        `cannot send to ${printable(route ?? target)}: only sip: URIs over UDP are supported.`,
      );
    }
    const isNew = !route && !tagOf(request, 'To');
    if (isNew && formatHostPort(uri) === formatHostPort(this.#domain)) return this.#registrar;
    return { host: uri.host, port: uri.port };
  }

  /**
   * The flows to try, in order. The server that answered last stays first: it has issued our
   * nonce, holds our binding, and is the one that the NAT lets in.
   */
  async locate(hop: HostPort): Promise<SipFlow[]> {
    const known = this.#entryFor(hop);
    const flows = await known.flows;
    const isPreferred = ({ remote }: SipFlow): number =>
      Number(known.preferred !== undefined && sameEndpoint(remote, known.preferred.remote));
    return flows.toSorted((a, b) => isPreferred(b) - isPreferred(a));
  }

  answered(hop: HostPort, flow: SipFlow): void {
    const known = this.#known.get(formatHostPort(hop));
    if (known) known.preferred = flow;
  }

  #entryFor(hop: HostPort): Known {
    const key = formatHostPort(hop);
    const known = this.#known.get(key);
    if (known && this.#clock.now() - known.askedAt < DNS_REFRESH_MS) return known;

    const flows = this.#lookUp(hop);
    const entry = known ?? { flows, askedAt: 0 };
    entry.askedAt = this.#clock.now();
    this.#known.set(key, entry);
    flows.then(
      () => {
        entry.flows = flows;
      },
      // A failure is not remembered, and an older answer outlives it.
      () => known ?? this.#known.delete(key),
    );
    return entry;
  }
}

export function isUdp({ scheme, parameters }: SipUri): boolean {
  return scheme === 'sip' && (parameters.get('transport') ?? 'udp').toLowerCase() === 'udp';
}
