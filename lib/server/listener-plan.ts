import { invalidArgument } from '../base/errors.js';
import {
  ANY_ADDRESS,
  type Endpoint,
  type Family,
  familyOf,
  formatEndpoint,
} from '../net/endpoint.js';
import type { Site } from '../stun/responder.js';
import type { Protocol } from '../stun/server-name.js';
import type { ChangeRequest } from '../wire/values/codecs.js';
import { addressesOf, allAddresses, type Interfaces, isRoutable } from './interfaces.js';
import type { AddressOption, PortOption, Settings } from './options.js';

/** One socket that the server should have. */
export interface ListenerSpec {
  /** Such as `UDP 192.0.2.1:3478`; no two listeners share it. */
  readonly name: string;
  readonly protocol: Protocol;
  readonly local: Endpoint;
  /** The address that clients know it by, behind a 1:1 NAT. */
  readonly advertised: string | undefined;
  /** In full mode, the four listeners as seen from this one, in the order of `siblingIndex`. */
  readonly siblings: ListenerSpec[];
  /** The options to blame if it cannot be opened. */
  readonly addressOption: AddressOption;
  readonly portOption: PortOption;
}

const OTHER_PORT = 1;
const OTHER_ADDRESS = 2;

/** RFC 5780 §6.1, table 1. */
export function siblingIndex(change: ChangeRequest | undefined): number {
  return (change?.address ? OTHER_ADDRESS : 0) | (change?.port ? OTHER_PORT : 0);
}

/** `local` is for a connection to a wildcard, which alone knows the address that was asked. */
export function siteOf(spec: ListenerSpec, local = spec.local): Site {
  const own = { ...local, address: spec.advertised ?? local.address };
  const origins = spec.siblings.map((sibling) => ({
    ...sibling.local,
    address: sibling.advertised ?? sibling.local.address,
  }));
  const isDatagram = spec.protocol === 'udp';
  const known = own.address === ANY_ADDRESS[own.family] ? undefined : own;
  return {
    origin: (change) => origins[siblingIndex(change)] ?? known,
    other: origins[OTHER_ADDRESS | OTHER_PORT],
    // Here falls the second mapping probe. turnutils_natdiscovery aims its third at the
    // OTHER-ADDRESS of this answer instead of the first, and would then call address-dependent
    // mapping port-dependent too. Without one, it keeps the first.
    withholdsOther: isDatagram && spec.addressOption === 'altAddress' && spec.portOption === 'port',
    isDatagram,
  };
}

/** The sockets that the settings call for on a host with these interfaces; the primary first. */
export function planListeners(settings: Settings, interfaces: Interfaces): ListenerSpec[] {
  const plan = settings.mode === 'full' ? planFull : planBasic;
  return settings.protocols.flatMap((protocol) =>
    settings.families.flatMap((family) => plan({ settings, protocol, family }, interfaces)),
  );
}

interface Service {
  readonly settings: Settings;
  readonly protocol: Protocol;
  readonly family: Family;
}

function specOf(
  { settings, protocol, family }: Service,
  address: string,
  addressOption: AddressOption,
  portOption: PortOption = protocol === 'tls' ? 'tlsPort' : 'port',
): ListenerSpec {
  const local = { address, port: settings[portOption], family };
  return {
    name: `${protocol.toUpperCase()} ${formatEndpoint(local)}`,
    protocol,
    local,
    advertised: settings.advertised[addressOption].find((other) => familyOf(other) === family),
    siblings: [],
    addressOption,
    portOption,
  };
}

function planBasic(service: Service, interfaces: Interfaces): ListenerSpec[] {
  const { settings, protocol, family } = service;
  const any = ANY_ADDRESS[family];
  let addresses = addressesOf(settings.names.address, family, interfaces);
  if (settings.names.address.length === 0 || addresses.includes(any)) {
    // node:dgram cannot tell which address a wildcard socket was asked on, and the kernel would
    // answer from whichever suits the route. So each address gets a socket of its own.
    addresses = protocol === 'udp' && interfaces ? allAddresses(family, interfaces) : [any];
  }
  return addresses.map((address) => specOf(service, address, 'address'));
}

function planFull(service: Service, interfaces: Interfaces): ListenerSpec[] {
  const [primary, alternate] = addressPair(service, interfaces);
  if (service.protocol === 'tls') {
    return [specOf(service, primary, 'address'), specOf(service, alternate, 'altAddress')];
  }
  const square = [
    specOf(service, primary, 'address', 'port'),
    specOf(service, primary, 'address', 'altPort'),
    specOf(service, alternate, 'altAddress', 'port'),
    specOf(service, alternate, 'altAddress', 'altPort'),
  ];
  for (const [here, spec] of square.entries()) {
    for (const [there, sibling] of square.entries()) spec.siblings[here ^ there] = sibling;
  }
  return square;
}

function addressPair({ settings, family }: Service, interfaces: Interfaces): [string, string] {
  const candidates = (option: AddressOption): string[] => {
    const names = settings.names[option];
    if (names.length === 0) return allAddresses(family, interfaces).filter(isRoutable);
    const named = addressesOf(names, family, interfaces).filter((a) => a !== ANY_ADDRESS[family]);
    return [...named.filter(isRoutable), ...named.filter((address) => !isRoutable(address))];
  };
  const alternates = candidates('altAddress');
  const pairs = candidates('address').flatMap((primary): [string, string][] => {
    const alternate = alternates.find((address) => address !== primary);
    return alternate ? [[primary, alternate]] : [];
  });
  if (pairs[0]) return pairs[0];

  const [primary] = candidates('address');
  const { address, altAddress } = settings.names;
  if (primary && alternates[0] && address.length > 0 && altAddress.length > 0) {
    throw invalidArgument(
      `\`address\` and \`altAddress\` are both ${primary}, but full mode needs two addresses.`,
    );
  }
  throw invalidArgument(
    `full mode needs two ${family} addresses, and found none for ` +
      `\`${primary ? 'altAddress' : 'address'}\`. Name one that this host has, or use basic mode.`,
  );
}
