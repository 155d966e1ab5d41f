import { addressClass } from '../../../lib/index.js';
import { inspectHost } from '../drivers/host.js';
import { type AmiOptions, locateAmi } from './ami.js';

/**
 * Asterisk's own private addresses, if AMI leads to another host or into a container. Undefined if
 * it leads to this host, or if the name cannot be resolved.
 */
export async function addressesBehindAmi(
  ami: AmiOptions,
  signal: AbortSignal | undefined,
): Promise<string[] | undefined> {
  const addresses = (await locateAmi(ami, signal).catch(() => [])).map(({ address }) => address);
  const own = (await inspectHost()).addresses;
  const isHere = (one: string): boolean => addressClass(one) === 'loopback' || own.includes(one);
  if (addresses.length === 0 || addresses.some(isHere)) return undefined;
  return addresses.filter((one) => ['lan', 'cgnat'].includes(addressClass(one))).sort();
}
