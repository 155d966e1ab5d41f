import { type Endpoint, type HostPort, printable, sameEndpoint } from '../../../lib/index.js';
import {
  formatHostPort,
  parseNameAddress,
  parseUri,
  requestUriOf,
  type SipUri,
  tagOf,
} from '../../../lib/sip/fields.js';
import { header, type SipMessage } from '../../../lib/sip/message.js';
import { invalid } from './errors.js';
import { Table } from './table.js';

export type LookUp = (hop: HostPort) => Promise<Endpoint[]>;

interface Known {
  endpoints: Promise<Endpoint[]>;
  askedAt: number;
  /** The one that answered last. */
  favourite?: Endpoint;
}

/** After this, DNS is asked again in the background, so that a slow server holds up no call. */
const FRESH_FOR = 30_000;

/** Decides where a request goes (RFC 3261 §8.1.2, RFC 3263). */
export class Router {
  readonly #known = new Table<Known>({ capacity: 256, lifetime: 600_000 });
  readonly #lookUp: LookUp;
  readonly #domain: HostPort;
  readonly #registrar: HostPort;

  /** Requests for the account's `domain` go to its `registrar`, wherever DNS would send them. */
  constructor(lookUp: LookUp, { domain, registrar }: { domain: HostPort; registrar: HostPort }) {
    this.#lookUp = lookUp;
    this.#domain = domain;
    this.#registrar = registrar;
  }

  nextHop(request: SipMessage): HostPort {
    const route = header(request, 'Route');
    const target = requestUriOf(request);
    const uri = route ? parseNameAddress(route).uri : parseUri(target);
    if (!uri || !isUdp(uri) || /^sips:/i.test(target)) {
      throw invalid(
        `cannot send to ${printable(route ?? target)}: only sip: URIs over UDP are supported.`,
      );
    }
    const isNew = !route && !tagOf(request, 'To');
    if (isNew && formatHostPort(uri) === formatHostPort(this.#domain)) return this.#registrar;
    return { host: uri.host, port: uri.port };
  }

  /**
   * The endpoints to try, in order. The server that answered last stays first: it has issued our
   * nonce, holds our binding, and is the one that the NAT lets in.
   */
  async locate(hop: HostPort): Promise<Endpoint[]> {
    const known = this.#entryFor(hop);
    const endpoints = await known.endpoints;
    const isFavourite = (endpoint: Endpoint): number =>
      Number(known.favourite !== undefined && sameEndpoint(endpoint, known.favourite));
    return endpoints.toSorted((a, b) => isFavourite(b) - isFavourite(a));
  }

  answered(hop: HostPort, server: Endpoint): void {
    const known = this.#known.get(formatHostPort(hop));
    if (known) known.favourite = server;
  }

  #entryFor(hop: HostPort): Known {
    const key = formatHostPort(hop);
    const known = this.#known.get(key);
    if (known && performance.now() - known.askedAt < FRESH_FOR) return known;

    const endpoints = this.#lookUp(hop);
    const entry = known ?? { endpoints, askedAt: 0 };
    entry.askedAt = performance.now();
    this.#known.set(key, entry);
    endpoints.then(
      () => {
        entry.endpoints = endpoints;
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
