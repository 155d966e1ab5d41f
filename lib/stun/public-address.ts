import { throwIfAborted, withScope } from '../base/abort.js';
import { type Family, familyOf } from '../net/endpoint.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { type ClientOptions, ownSockets } from './client/own-sockets.js';
import { askAny, DEFAULT_TIMEOUT, isNoWayThere, requireRequestOptions } from './client/request.js';
import { askVoter, elect, type Vote, type Voter } from './election.js';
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
  urls: readonly Voter[] = [],
): Promise<PublicAddress> {
  const isUrlsOnly = urls.length > 0 && options.servers.length === 0;
  const servers = isUrlsOnly ? [] : parseServers(options?.servers, options?.protocol);
  requireRequestOptions(options);
  const { clock } = platform;
  const { family, timeout = DEFAULT_TIMEOUT, allowPrivate } = options;
  const rules = { clock, allowPrivate, slack: ({ rtt }: Vote) => 2 * rtt };
  const voters = [...servers.map((server) => stunVoter(platform, server, options)), ...urls];

  const lookUp = (family: Family, timeout: number): Promise<PublicAddress> =>
    withScope([options.signal], async ({ signal }) => {
      const votes = voters.map((voter) => askVoter(voter, { family, timeout, signal }));
      return { ...(await elect(votes, rules).finally(() => throwIfAborted(signal))), family };
    });

  const end = clock.now() + timeout;
  return lookUp(family ?? 'IPv4', timeout).catch((error: unknown) => {
    const left = end - clock.now();
    if (family || !isNoWayThere(error) || left < 1) throw error;
    const isLiteralIPv6 = servers.every(({ host }) => familyOf(host) === 'IPv6');
    return lookUp('IPv6', left).catch((second: unknown) => {
      throw isNoWayThere(second) && !isLiteralIPv6 ? error : second;
    });
  });
}

/** Asks on sockets of its own. */
export function stunVoter(platform: Platform, server: ServerName, options: ClientOptions): Voter {
  const route = ownSockets(platform, options);
  return {
    name: formatServer(server),
    source: 'stun',
    ask: (query) => askAny(route, [server], { ...options, ...query }),
  };
}
