import type { SrvRecord } from 'node:dns';
import { invalidArgument, StunmuxError } from '../base/errors.js';
import { gather } from '../base/race.js';
import { parseAddress } from './address.js';
import { DnsSearch } from './dns-search.js';
import { type Endpoint, endpointOf, type Family, familyOf } from './endpoint.js';
import type { HostPort } from './host-port.js';
import type { Resolver } from './resolver.js';
import { orderSrv } from './srv.js';

export interface LocateOptions {
  /** The SRV prefix, such as `_stun._udp`. */
  readonly service: string;
  readonly defaultPort: number;
  /** Both families if left out. */
  readonly family?: Family | undefined;
  readonly signal?: AbortSignal | undefined;
  /** In place of the system's DNS. */
  readonly resolver?: Resolver | undefined;
  /** Called if DNS fails, and its last answer or the name's own address serves instead. */
  readonly onDnsFailure?: ((warning: StunmuxError) => void) | undefined;
}

/** A DNS answer decides where we send, so its size is limited. */
const MAX_ENDPOINTS = 16;
/** How long the other SRV targets may take, once one has an address. */
const TARGET_GRACE_MS = 300;

/** The endpoints of a service, best first: by SRV where no port is given, else by A and AAAA. */
export async function locate(target: HostPort, options: LocateOptions): Promise<Endpoint[]> {
  return locateWith(new DnsSearch(options), target, options);
}

export async function locateWith(
  dns: DnsSearch,
  { host, port }: HostPort,
  { service, defaultPort, family }: Pick<LocateOptions, 'service' | 'defaultPort' | 'family'>,
): Promise<Endpoint[]> {
  const literal = parseAddress(host);
  if (literal) {
    if (family && familyOf(literal) !== family) {
      throw invalidArgument(`${literal} cannot be reached over ${family}.`);
    }
    return [endpointOf({ address: literal, port: port ?? defaultPort })];
  }

  const name = `${service}.${host}`;
  // A single label, such as localhost, is no domain and has no SRV records.
  const records = port === undefined && host.includes('.') ? await dns.services(name) : [];
  const own = { name: host, port: port ?? defaultPort, priority: 0, weight: 0 };
  const endpoints = await srvEndpoints(dns, records.length > 0 ? records : [own], family);
  if (endpoints.length > 0) return endpoints;
  throw new StunmuxError('DNS_FAILED', `DNS names no host for ${name}.`);
}

/** The endpoints that SRV records name, best first. Rejects if no target has an address. */
export async function srvEndpoints(
  dns: DnsSearch,
  records: readonly SrvRecord[],
  family: Family | undefined,
): Promise<Endpoint[]> {
  // The target "." says that the service is not offered.
  const offered = records.filter(({ name, port }) => name !== '' && name !== '.' && port > 0);
  const lookUps = orderSrv(offered)
    .slice(0, MAX_ENDPOINTS)
    .map(async ({ name, port }) => {
      const addresses = await dns.addresses(name, family);
      return addresses.map((address) => endpointOf({ address, port }));
    });
  return (await gather(lookUps, dns.clock, TARGET_GRACE_MS)).slice(0, MAX_ENDPOINTS);
}
