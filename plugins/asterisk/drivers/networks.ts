import { readFile } from 'node:fs/promises';
import { endianness, networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { addressClass } from '../../../lib/index.js';

/** The private networks that this host is on, sorted so that a file stays the same. */
export async function privateNetworks(): Promise<string[]> {
  const listed = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .flatMap(({ internal, cidr }) => (internal || !cidr ? [] : cidr));
  const networks = (listed.length > 0 ? listed : await directRoutes()).flatMap((cidr) => {
    const [address = '', length] = cidr.split('/');
    if (!['lan', 'cgnat'].includes(addressClass(address))) return [];
    const family = address.includes(':') ? ipaddr.IPv6 : ipaddr.IPv4;
    return `${family.networkAddressFromCIDR(cidr)}/${length}`;
  });
  return [...new Set(networks)].sort();
}

/**
 * Node lists an interface only once Linux calls it running, which in a new container can be a
 * second after it carries packets. Its IPv4 route is there from the start.
 */
async function directRoutes(): Promise<string[]> {
  const table = await readFile('/proc/net/route', 'utf8').catch(() => '');
  return table.split('\n').flatMap((row) => {
    const [, destination = '', gateway, , , , , mask = ''] = row.split('\t');
    if (gateway !== '00000000') return [];
    return `${fromHex(destination)}/${fromHex(mask).prefixLengthFromSubnetMask()}`;
  });
}

function fromHex(word: string): ipaddr.IPv4 {
  const bytes = [...Buffer.from(word, 'hex')];
  return new ipaddr.IPv4(endianness() === 'LE' ? bytes.reverse() : bytes);
}
