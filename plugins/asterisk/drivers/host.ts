import { readFile } from 'node:fs/promises';
import { endianness } from 'node:os';
import { linuxRouteAddress } from '../../../lib/gateway/default-route.js';
import { addressClass, endpointOf, type Family, sourceAddress } from '../../../lib/index.js';
import { FAMILIES, familyOf } from '../../../lib/net/endpoint.js';
import { systemNetwork } from '../../../lib/transport/network.js';
import { parseNetwork } from './local-net.js';

/** The host that Asterisk runs on. */
export interface Host {
  readonly addresses: readonly string[];
  /** Those that Asterisk may put into SDP when it is bound to all: of each family, mostly one. */
  readonly sdpAddresses: readonly string[];
  /** The networks that it is on, in CIDR form. */
  readonly networks: readonly string[];
}

/** Only their route is looked up. Nothing is sent. */
const OUTSIDE: Record<Family, string> = { IPv4: '203.0.113.1', IPv6: '2001:db8:ffff::1' };

/** This host, unless `ownAddresses` says that Asterisk has a network of its own. */
export async function inspectHost(ownAddresses?: readonly string[]): Promise<Host> {
  const listed = systemNetwork.interfaces().filter(({ internal }) => !internal);
  const addresses = listed.map(({ address }) => address);
  const cidrs = listed.length > 0 ? listed.map(({ cidr }) => cidr ?? '') : await directRoutes();
  const networks = cidrs.flatMap((cidr) => parseNetwork(cidr) ?? []).sort();
  if (ownAddresses) return { addresses: ownAddresses, sdpAddresses: ownAddresses, networks };
  const chosen = await Promise.all(FAMILIES.map((family) => sdpAddresses(family, addresses)));
  return { addresses, sdpAddresses: chosen.flat(), networks };
}

/** pjproject takes the address on the default route, and without one any other. */
async function sdpAddresses(family: Family, addresses: readonly string[]): Promise<string[]> {
  const source = await sourceAddress(endpointOf({ address: OUTSIDE[family], port: 9 }));
  if (source && (addresses.includes(source) || addresses.length === 0)) return [source];
  return addresses.filter(
    (address) => familyOf(address) === family && ['lan', 'cgnat'].includes(addressClass(address)),
  );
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
    return [destination, mask].map((hex) => linuxRouteAddress(hex, endianness())).join('/');
  });
}
