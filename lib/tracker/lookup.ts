import { parseAddress } from '../net/address.js';
import type { Family } from '../net/endpoint.js';
import { lookupPublicAddressOn, type PublicAddressOptions } from '../stun/public-address.js';
import { systemPlatform } from '../transport/platform.js';

export interface LookupOptions extends PublicAddressOptions {
  readonly servers: readonly string[];
  readonly http: readonly string[];
}

/** One family for good: an outage of IPv4 must not put an IPv6 address in its place. */
export function impliedFamily({ servers, http }: Pick<LookupOptions, 'servers' | 'http'>): Family {
  const isIPv6 = (name: string): boolean =>
    /\[[\da-f]*:/i.test(name) || (parseAddress(name.trim())?.includes(':') ?? false);
  return [...servers, ...http].every(isIPv6) ? 'IPv6' : 'IPv4';
}

/** `lookupPublicAddress`, with URLs that vote as the servers do. */
export async function lookupAddress(options: LookupOptions): Promise<string> {
  const hasUrls = options.http.length > 0;
  // On demand, as loading Node's HTTP client takes longer than a look-up.
  const http = hasUrls ? await import('./reflexive/http.js') : undefined;
  const urls = http?.parseUrls(options.http).map((url) => http.httpVoter(systemPlatform, url));
  const family = options.family ?? (hasUrls ? impliedFamily(options) : undefined);
  return (await lookupPublicAddressOn(systemPlatform, { ...options, family }, urls)).address;
}
