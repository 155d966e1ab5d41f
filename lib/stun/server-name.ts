import { invalidArgument, messageOf } from '../base/errors.js';
import { serverError } from '../base/option-error.js';
import { printable } from '../base/printable.js';
import { parseAddress } from '../net/address.js';
import type { DnsSearch } from '../net/dns-search.js';
import { type Endpoint, type Family, formatEndpoint, isPort } from '../net/endpoint.js';
import { type HostPort, parseHostPort } from '../net/host-port.js';
import { locateWith } from '../net/locate.js';

/** A server as people type it, or its address and port. */
export type StunServer = string | { readonly address: string; readonly port: number };

export type Protocol = 'udp' | 'tcp' | 'tls';

export interface ServerName extends HostPort {
  readonly protocol: Protocol;
}

/** RFC 8489 §8.1 and §18.6. */
export const SERVICES = {
  udp: { service: '_stun._udp', defaultPort: 3478 },
  tcp: { service: '_stun._tcp', defaultPort: 3478 },
  tls: { service: '_stuns._tcp', defaultPort: 5349 },
} as const;

/** `stun:3478` is a host called stun, with its port. */
const SCHEME = /^(stuns?)\s*:(?!\s*\d+$)(?:\/\/)?/i;
const TRANSPORT = /\?transport=(udp|tcp)$/i;
const MAX_SERVERS = 32;

/** Reads `host`, `host:port`, `[v6]:port` or bare IPv6, after an optional `stun:` or `stuns:`. */
export function parseServer(server: StunServer, protocol: Protocol = 'udp'): ServerName {
  if (typeof server !== 'string') {
    const host = parseAddress(server?.address ?? '');
    if (host && isPort(server.port)) return { host, port: server.port, protocol };
    throw invalidArgument('a server is a text such as "host:port", or an IP address and a port.');
  }
  const text = server.trim();
  if (/^turns?:(?!\d+$)/i.test(text)) {
    // What stands before an @ may be a password.
    const url = printable(text.replace(/:.*@/s, ':'));
    throw invalidArgument(
      `"${url}" names a relay. Put it in iceServers, with its username and credential. ` +
        'To use it only as a STUN server, write stun: in place of turn:.',
    );
  }
  const isSecure = SCHEME.exec(text)?.[1]?.toLowerCase() === 'stuns';
  const asked = TRANSPORT.exec(text)?.[1]?.toLowerCase() as Protocol | undefined;
  const target = parseHostPort(text.replace(SCHEME, '').replace(TRANSPORT, '').replace(/\/$/, ''));
  return { ...target, protocol: isSecure ? 'tls' : (asked ?? protocol) };
}

/** Reads one server or several. One that is named twice counts once. */
export function parseServers(
  servers: StunServer | readonly StunServer[],
  protocol?: Protocol,
): ServerName[] {
  const list: readonly StunServer[] = Array.isArray(servers) ? servers : [servers];
  if (servers === undefined || list.length === 0 || list.length > MAX_SERVERS) {
    throw serverError('INVALID_ARGUMENT', `name from 1 to ${MAX_SERVERS} STUN servers.`);
  }
  const names = list.map((server) => {
    try {
      return parseServer(server, protocol);
    } catch (error) {
      throw serverError('INVALID_ARGUMENT', messageOf(error));
    }
  });
  return [...new Map(names.map((name) => [JSON.stringify(name), name])).values()];
}

/** For work that is about one UDP socket, where an answer over TCP would say nothing. */
export function parseUdpServers(servers: StunServer | readonly StunServer[]): ServerName[] {
  const names = parseServers(servers);
  const stream = names.find(({ protocol }) => protocol !== 'udp');
  if (!stream) return names;
  throw serverError(
    'INVALID_ARGUMENT',
    `${formatServer(stream)} is named for ${stream.protocol.toUpperCase()}, but this needs UDP.`,
  );
}

export function formatServer({ host, port }: HostPort): string {
  return port === undefined ? host : formatEndpoint({ address: host, port });
}

export function locateServer(
  dns: DnsSearch,
  server: ServerName,
  family: Family | undefined,
): Promise<Endpoint[]> {
  return locateWith(dns, server, { ...SERVICES[server.protocol], family });
}
