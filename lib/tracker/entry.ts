import ipaddr from 'ipaddr.js';
import { invalidArgument } from '../base/errors.js';
import { addressClass, isHostAddress, requireAddress } from '../net/address.js';
import { familyOf, requirePort, withoutZone } from '../net/endpoint.js';
import type { Finding, TrackedAddress } from './types.js';

/** A finding that has been checked and classified. */
export interface Entry {
  readonly tracked: TrackedAddress;
  readonly local: NonNullable<Finding['local']>;
  readonly disputed: boolean;
}

export function entryOf(finding: Finding, sourceName: string): Entry {
  const { port, local = { port }, source = sourceName, disputed = false } = finding;
  const address = requireAddress(finding.address);
  if (!isHostAddress(address)) throw invalidArgument(`no host can have the address ${address}.`);
  const tracked = Object.freeze({
    address,
    family: familyOf(address),
    port: port === undefined ? undefined : requirePort('port', port),
    class: addressClass(address),
    source,
    identifying: holdsMac(address),
  });
  return { tracked, local: requireLocal(local), disputed };
}

export function requireLocal(local: Entry['local']): Entry['local'] {
  return {
    ...local,
    address: local.address === undefined ? undefined : requireAddress(local.address),
  };
}

/** RFC 4291, appendix A: an EUI-64 identifier is a MAC address with ff:fe in its middle. */
function holdsMac(address: string): boolean {
  const bytes = ipaddr.parse(withoutZone(address)).toByteArray();
  return bytes[11] === 0xff && bytes[12] === 0xfe;
}
