import { onAbort, throwIfAborted } from '../base/abort.js';
import { StunmuxError } from '../base/errors.js';
import { addressClass, isPublicAddress } from '../net/address.js';
import { type Family, familyOf, formatEndpoint } from '../net/endpoint.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { Ballot } from './ballot.js';
import type { BindingResult } from './client/binding-exchange.js';
import { type ClientOptions, ownSockets } from './client/own-sockets.js';
import { askAny, DEFAULT_TIMEOUT, isNoWayThere, requireRequestOptions } from './client/request.js';
import { formatServer, parseServers, type ServerName, type StunServer } from './server-name.js';

export interface PublicAddressOptions extends ClientOptions {
  readonly servers: readonly StunServer[];
  /** Accepts a private, loopback or CGNAT address too. */
  readonly allowPrivate?: boolean | undefined;
}

export interface PublicAddress {
  readonly address: string;
  readonly family: Family;
  /** The servers that said so. */
  readonly servers: readonly string[];
}

/** How long after the first answer, and two of its round trips, the others may still vote. */
const GRACE = 300;

/**
 * This host's public address, by the majority of the servers. All are asked at once. Without a
 * `family` it is the IPv4 address, or the IPv6 one if no server can be reached over IPv4.
 */
export function lookupPublicAddress(options: PublicAddressOptions): Promise<PublicAddress> {
  return lookupPublicAddressOn(systemPlatform, options);
}

export async function lookupPublicAddressOn(
  platform: Platform,
  options: PublicAddressOptions,
): Promise<PublicAddress> {
  const servers = parseServers(options?.servers, options?.protocol);
  requireRequestOptions(options);
  if (options.family) return elect(platform, servers, options, options.family);

  const { clock } = platform;
  const end = clock.now() + (options.timeout ?? DEFAULT_TIMEOUT);
  try {
    return await elect(platform, servers, options, 'IPv4');
  } catch (error) {
    const timeout = end - clock.now();
    if (!isNoWayThere(error) || timeout < 1) throw error;
    return elect(platform, servers, { ...options, timeout }, 'IPv6').catch((second: unknown) => {
      throw isNoWayThere(second) && !isLiteralIPv6(servers) ? error : second;
    });
  }
}

function isLiteralIPv6(servers: readonly ServerName[]): boolean {
  return servers.every(({ host }) => familyOf(host) === 'IPv6');
}

async function elect(
  platform: Platform,
  servers: readonly ServerName[],
  options: PublicAddressOptions,
  family: Family,
): Promise<PublicAddress> {
  const route = ownSockets(platform, options);
  const ballot = new Ballot(servers.length, platform.clock);
  const polling = new AbortController();
  const stopListening = onAbort(options.signal, (error) => polling.abort(error));
  for (const server of servers) {
    askAny(route, [server], { ...options, family, signal: polling.signal })
      .then((result) => {
        const address = usableAddress(result, family, options.allowPrivate);
        ballot.vote(address, formatServer(server), result.server, GRACE + 2 * result.rtt);
      })
      .catch((error: unknown) => ballot.abstain(error));
  }
  await ballot.closed;
  stopListening();
  polling.abort();
  throwIfAborted(options.signal);
  return { ...ballot.winner(), family };
}

function usableAddress(
  { mapped: { address }, server }: BindingResult,
  family: Family,
  allowPrivate = false,
): string {
  const sees = `${formatEndpoint(server)} sees this host as ${address}`;
  if (familyOf(address) !== family) {
    throw new StunmuxError('NO_PUBLIC_ADDRESS', `${sees}, which is not an ${family} address.`);
  }
  if (allowPrivate || isPublicAddress(address)) return address;
  throw new StunmuxError('NO_PUBLIC_ADDRESS', `${sees}, ${NOT_PUBLIC[addressClass(address)]}`);
}

const INSIDE = 'Use a server outside this network, or allow private addresses.';
const NOT_PUBLIC = {
  loopback: `a loopback address. ${INSIDE}`,
  'link-local': `a link-local address. ${INSIDE}`,
  lan: `a private address. ${INSIDE}`,
  cgnat: `an address inside a provider's NAT (CGNAT). ${INSIDE}`,
  global: 'which no host can have.',
} as const;
