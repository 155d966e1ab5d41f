import ipaddr from 'ipaddr.js';
import { type Family, parseAddress } from '../../../lib/index.js';
import { familyOf, withoutZone } from '../../../lib/net/endpoint.js';

const PRIVATE_RANGES: Record<Family, string[]> = {
  IPv4: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16'],
  IPv6: ['fc00::/7'],
};
/** Local only to a host that is in it, as on a tailnet. To any other it is the provider's. */
const SHARED_RANGE = '100.64.0.0/10';

/** Reads `ADDRESS`, `ADDRESS/LENGTH` or `ADDRESS/MASK`, and gives the network in CIDR form. */
export function parseNetwork(text: string): string | undefined {
  const [host = '', mask, ...rest] = text.trim().split('/');
  const address = parseAddress(host);
  if (!address || address.includes('%') || rest.length > 0) return undefined;
  const [kind, bits] = familyOf(address) === 'IPv6' ? [ipaddr.IPv6, 128] : [ipaddr.IPv4, 32];
  const length = mask === undefined ? bits : prefixLength(mask, familyOf(address));
  if (length === null || length > bits) return undefined;
  return `${kind.networkAddressFromCIDR(`${address}/${length}`)}/${length}`;
}

function prefixLength(mask: string, family: Family): number | null {
  if (/^\d{1,3}$/.test(mask)) return Number(mask);
  const address = parseAddress(mask);
  if (!address || familyOf(address) !== family) return null;
  return ipaddr.parse(withoutZone(address)).prefixLengthFromSubnetMask();
}

/** The entries in force after these `local_net` values. They add up, and an empty one resets. */
export function localNetEntries(values: readonly string[]): string[] {
  return values.slice(values.lastIndexOf('') + 1).flatMap((value) => value.split(','));
}

/** As Asterisk decides it: the last entry that matches counts, and `!` negates one. */
export function isLocal(address: string, entries: readonly string[]): boolean {
  const match = entries.findLast((entry) => contains(entry.replace(/^\s*!/, ''), address));
  return match !== undefined && !match.includes('!');
}

function contains(entry: string, address: string): boolean {
  const network = parseNetwork(entry);
  if (!network || familyOf(network) !== familyOf(address)) return false;
  return ipaddr.parse(withoutZone(address)).match(ipaddr.parseCIDR(network));
}

/** What counts as local when neither the admin's files nor the caller say. */
export function defaultNetworks(family: Family, hostAddresses: readonly string[]): string[] {
  const isShared = hostAddresses.some((address) => contains(SHARED_RANGE, address));
  return [...PRIVATE_RANGES[family], ...(isShared && family === 'IPv4' ? [SHARED_RANGE] : [])];
}

/** The one of `networks` that has the address, or else the address alone. */
export function networkOf(address: string, networks: readonly string[]): string {
  const alone = `${withoutZone(address)}/${familyOf(address) === 'IPv6' ? 128 : 32}`;
  return networks.findLast((network) => contains(network, address)) ?? alone;
}
