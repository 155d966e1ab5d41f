import { StunmuxError } from '../../../lib/base/errors.js';
import { gather } from '../../../lib/base/race.js';
import { parseAddress } from '../../../lib/net/address.js';
import type { DnsSearch } from '../../../lib/net/dns-search.js';
import type { Endpoint, Family } from '../../../lib/net/endpoint.js';
import type { HostPort } from '../../../lib/net/host-port.js';
import { locateWith, srvEndpoints } from '../../../lib/net/locate.js';
import { SIP_PORT } from '../../../lib/sip/fields.js';
import { SIP_PROTOCOLS, type SipProtocol } from '../../../lib/sip/rewrite.js';

/** Where a request goes next. Without a protocol, DNS chooses. */
export interface Hop extends HostPort {
  readonly protocol?: SipProtocol | undefined;
}

export interface SipServer {
  readonly protocol: SipProtocol;
  readonly remote: Endpoint;
}

export interface Located {
  /** Best first, and never empty. */
  readonly servers: readonly SipServer[];
  /** Where to try TCP if UDP stays silent. */
  readonly fallbacks: readonly SipServer[];
}

const SERVICES = {
  udp: { service: '_sip._udp', naptr: 'SIP+D2U', defaultPort: SIP_PORT },
  tcp: { service: '_sip._tcp', naptr: 'SIP+D2T', defaultPort: SIP_PORT },
  tls: { service: '_sips._tcp', naptr: 'SIPS+D2T', defaultPort: SIP_PORT + 1 },
};
const MAX_NAPTR_RECORDS = 8;
/** How long the other protocols' look-ups may take, once one has found a server. */
const LOOKUP_GRACE_MS = 300;

/** RFC 3263 §4: by NAPTR, then SRV, then the name's own addresses. Rejects if there is none. */
export async function locateSip(dns: DnsSearch, hop: Hop, family: Family): Promise<Located> {
  const { host, port, protocol } = hop;
  const locateAs = async (as: SipProtocol, target: HostPort): Promise<SipServer[]> =>
    over(as, await locateWith(dns, target, { ...SERVICES[as], family }));
  if (protocol) return { servers: await locateAs(protocol, hop), fallbacks: [] };

  const isDomain = port === undefined && host.includes('.') && !parseAddress(host);
  const listed = isDomain ? await listedServers(dns, host, family) : undefined;
  const servers = listed?.servers ?? (await locateAs('udp', { host, port: port ?? SIP_PORT }));
  if (servers.some((server) => server.protocol !== 'udp')) return { servers, fallbacks: [] };
  const samePlaces = servers.map(({ remote }) => remote);
  const fallbacks = listed?.fallbacks.length ? listed.fallbacks : over('tcp', samePlaces);
  return { servers, fallbacks };
}

/** None if the domain has neither NAPTR nor SRV records for SIP. */
async function listedServers(
  dns: DnsSearch,
  domain: string,
  family: Family,
): Promise<Located | undefined> {
  // All at once, so that a router that drops these queries costs one time-out.
  const [pointers, udp, tcp, tls] = await Promise.all([
    dns.naptr(domain),
    dns.services(`${SERVICES.udp.service}.${domain}`),
    dns.services(`${SERVICES.tcp.service}.${domain}`),
    dns.services(`${SERVICES.tls.service}.${domain}`),
  ]);
  const pointed = pointers
    .slice(0, MAX_NAPTR_RECORDS)
    .flatMap(({ flags, service, replacement }) => {
      const protocol = SIP_PROTOCOLS.find((each) => SERVICES[each].naptr === service.toUpperCase());
      if (!protocol || flags.toLowerCase() !== 's') return [];
      const found = dns.services(replacement).then((records) => srvEndpoints(dns, records, family));
      return found.then((endpoints) => over(protocol, endpoints));
    });
  const fallbacks = srvEndpoints(dns, tcp, family).catch(() => []);
  const withFallbacks = async (servers: SipServer[]): Promise<Located> => ({
    servers,
    fallbacks: over('tcp', await fallbacks),
  });
  const byNaptr = await gather(pointed, dns.clock, LOOKUP_GRACE_MS).catch(() => []);
  if (byNaptr.length > 0) return withFallbacks(byNaptr);

  const records = { udp, tcp, tls };
  for (const protocol of SIP_PROTOCOLS) {
    const endpoints = await srvEndpoints(dns, records[protocol], family);
    if (endpoints.length > 0) return withFallbacks(over(protocol, endpoints));
  }
  if (udp.length + tcp.length + tls.length === 0) return undefined;
  throw new StunmuxError('DNS_FAILED', `DNS says that ${domain} offers no SIP.`);
}

function over(protocol: SipProtocol, endpoints: readonly Endpoint[]): SipServer[] {
  return endpoints.map((remote) => ({ protocol, remote }));
}
