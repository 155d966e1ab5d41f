import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import ipaddr from 'ipaddr.js';
import { invalidArgument } from '../base/errors.js';
import { memoize } from '../base/memoize.js';
import { printable } from '../base/printable.js';
import { endpointOf, withoutZone } from './endpoint.js';

/** Who can reach an address: this host, this link, this site, this provider, or everyone. */
export type AddressClass = 'loopback' | 'link-local' | 'lan' | 'cgnat' | 'global';

/** An IP address spelled as sockets report it, so that equal addresses are equal strings. */
export function parseAddress(text: string): string | undefined {
  if (typeof text !== 'string') return undefined;
  // Also spares compiling Node's IPv6 pattern, which shows in the command's start-up time.
  if (text.indexOf(':') === text.lastIndexOf(':')) return isIPv4(text) ? text : undefined;
  const bare = withoutZone(text);
  const zone = text.slice(bare.length);
  if (!isIPv6(bare) || !/^(?:%[\w.:-]+)?$/.test(zone)) return undefined;
  const { address, family } = endpointOf(new SocketAddress({ address: bare, family: 'ipv6' }));
  // `::ffff:a.b.c.d` has become IPv4, which has no zones.
  return family === 'IPv6' ? address + zone : address;
}

export function requireAddress(text: string): string {
  const address = parseAddress(String(text));
  if (address) return address;
  throw invalidArgument(`"${printable(String(text))}" is not an IP address.`);
}

/** An option that is an IP address, if it was given. */
export function optionalAddress(name: string, text: string | undefined): string | undefined {
  const address = text === undefined ? undefined : parseAddress(text);
  if (address || text === undefined) return address;
  throw invalidArgument(`${name} must be an IP address, not "${printable(String(text))}".`);
}

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number];

function ranges(...prefixes: string[]): Range[] {
  return prefixes.map((prefix) => ipaddr.parseCIDR(prefix));
}

// Documentation ranges are left global on purpose: labs and manuals use them as public addresses.
const CLASSES = {
  loopback: ranges('127.0.0.0/8', '::1/128'),
  'link-local': ranges('169.254.0.0/16', 'fe80::/10'),
  lan: ranges('10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7', 'fec0::/10'),
  // 192.0.0.0/29 is what DS-Lite and 464XLAT give a host behind the provider's NAT (RFC 7335).
  cgnat: ranges('100.64.0.0/10', '192.0.0.0/29'),
};

const NO_HOST = { none: ranges('0.0.0.0/8', '224.0.0.0/3', '::/128', 'ff00::/8') };

/** A call's set-up asks about the same few addresses some twenty times. */
const parsed = memoize((address: string): ipaddr.IPv4 | ipaddr.IPv6 => {
  return ipaddr.parse(requireAddress(withoutZone(String(address))));
});

export function addressClass(address: string): AddressClass {
  return ipaddr.subnetMatch(parsed(address), CLASSES, 'global') as AddressClass;
}

/** False for what no host can have: unspecified, multicast, broadcast and reserved addresses. */
export function isHostAddress(address: string): boolean {
  return ipaddr.subnetMatch(parsed(address), NO_HOST, 'host') === 'host';
}

/** Whether a peer on the internet could send to this address. */
export function isPublicAddress(address: string): boolean {
  return isHostAddress(address) && addressClass(address) === 'global';
}
