import { MAX_DELAY_MS } from '../base/clock.js';
import { invalidArgument } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { oneOf, shown } from '../base/wording.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { FAMILIES, type Family, familyOf } from '../net/endpoint.js';
import { RESPONDER_OPTIONS, type ResponderOptions } from '../stun/responder.js';
import type { Protocol } from '../stun/server-name.js';

type OneOrMore<T> = T | readonly T[] | undefined;

/** An error about an option has its name in backticks. */
export interface ServerOptions extends ResponderOptions {
  /** `basic` by default. `full` is RFC 5780: two addresses by two ports. */
  readonly mode?: 'basic' | 'full' | undefined;
  /** By default the families of the IP addresses given, or else IPv4. */
  readonly family?: OneOrMore<Family>;
  /** `udp` by default, and `tls` too if there is a `cert`. */
  readonly protocol?: OneOrMore<Protocol>;
  /** IP addresses or interface names. By default all; in full mode, the first beyond loopback. */
  readonly address?: OneOrMore<string>;
  /** Full mode's second address. By default the next beyond loopback. */
  readonly altAddress?: OneOrMore<string>;
  /** 3478 by default. Here and in the other ports, 0 picks a free one. */
  readonly port?: number | undefined;
  /** 3479 by default. */
  readonly altPort?: number | undefined;
  /** 5349 by default. */
  readonly tlsPort?: number | undefined;
  /** Behind a 1:1 NAT, the public side of `address`: one for each family at most. */
  readonly advertisedAddress?: OneOrMore<string>;
  readonly altAdvertisedAddress?: OneOrMore<string>;
  /** The certificate chain for TLS, in PEM. */
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  /** TCP and TLS connections at once; 1000 by default. */
  readonly maxConnections?: number | undefined;
  /** How long a connection may go without a whole message; 30 s by default. */
  readonly idleTimeout?: number | undefined;
  /** Packets a second from one IPv4 address or IPv6 /64. No limit by default. */
  readonly rateLimit?: number | undefined;
  /** Bans a source for an hour once it has sent over 60 packets in a minute. */
  readonly ddp?: boolean | undefined;
  /** Sets SO_REUSEADDR on the UDP sockets. */
  readonly reuseAddress?: boolean | undefined;
  /** In a node:cluster worker: shares the ports with the other workers. */
  readonly shared?: boolean | undefined;
  /** What moves the datagrams: node:dgram, or the addon that `npm run build:native` builds. */
  readonly engine?: 'node' | 'native' | undefined;
}

export const SERVER_OPTIONS = {
  ...RESPONDER_OPTIONS,
  mode: true,
  family: true,
  protocol: true,
  address: true,
  altAddress: true,
  port: true,
  altPort: true,
  tlsPort: true,
  advertisedAddress: true,
  altAdvertisedAddress: true,
  cert: true,
  key: true,
  maxConnections: true,
  idleTimeout: true,
  rateLimit: true,
  ddp: true,
  reuseAddress: true,
  shared: true,
  engine: true,
} satisfies Record<keyof ServerOptions, true>;

export type AddressOption = 'address' | 'altAddress';
export type PortOption = 'port' | 'altPort' | 'tlsPort';

/** The options, checked and with their defaults. */
export interface Settings extends Readonly<Record<PortOption, number>> {
  readonly mode: 'basic' | 'full';
  readonly families: readonly Family[];
  readonly protocols: readonly Protocol[];
  readonly names: Readonly<Record<AddressOption, readonly string[]>>;
  readonly advertised: Readonly<Record<AddressOption, readonly string[]>>;
  readonly maxConnections: number;
  readonly idleTimeout: number;
  readonly rateLimit: number | undefined;
  readonly engine: 'node' | 'native';
}

export const DEFAULT_MAX_CONNECTIONS = 1000;

export function settingsOf(options: ServerOptions): Settings {
  const mode = requireChoice('mode', options.mode ?? 'basic', ['basic', 'full']);
  const isFull = mode === 'full';
  const names = {
    address: listOf(options.address),
    altAddress: isFull ? listOf(options.altAddress) : [],
  };
  const families = familiesOf(options, names);
  const { maxConnections = DEFAULT_MAX_CONNECTIONS, idleTimeout = 30_000, rateLimit } = options;
  const settings: Settings = {
    mode,
    families,
    protocols: protocolsOf(options),
    names,
    advertised: {
      address: advertisedOf('advertisedAddress', options, families),
      altAddress: isFull ? advertisedOf('altAdvertisedAddress', options, families) : [],
    },
    port: requireInteger('port', options.port ?? 3478, 0, 65535),
    altPort: requireInteger('altPort', options.altPort ?? 3479, 0, 65535),
    tlsPort: requireInteger('tlsPort', options.tlsPort ?? 5349, 0, 65535),
    maxConnections: requireInteger('maxConnections', maxConnections, 1, 100_000),
    idleTimeout: requireInteger('idleTimeout', idleTimeout, 1, MAX_DELAY_MS),
    rateLimit: rateLimit === undefined ? undefined : requireInteger('rateLimit', rateLimit, 1, 1e9),
    engine: requireChoice('engine', options.engine ?? 'node', ['node', 'native']),
  };
  requireDistinctPorts(settings);
  requireDistinctAdvertised(settings);
  return settings;
}

function listOf<T extends string>(value: OneOrMore<T>): T[] {
  return value === undefined ? [] : [...new Set([value].flat().map(String) as T[])];
}

function requireChoice<T extends string>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw invalidArgument(`\`${name}\` must be ${oneOf(choices)}, not ${shown(value)}.`);
}

/** Those of `choices` that were asked for, in the order of `choices`. */
function requireChoices<T extends string>(name: string, asked: T[], choices: readonly T[]): T[] {
  for (const value of asked) requireChoice(name, value, choices);
  return choices.filter((choice) => asked.includes(choice));
}

function requireInteger(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalidArgument(
    `\`${name}\` must be a whole number from ${least} to ${most}, not ${shown(value)}.`,
  );
}

function familiesOf(options: ServerOptions, names: Settings['names']): Family[] {
  const literals = Object.values(names).flatMap((list) =>
    list.flatMap((n) => parseAddress(n) ?? []),
  );
  const asked = listOf(options.family);
  const wanted = asked.length > 0 ? asked : literals.map(familyOf);
  const families = requireChoices<Family>('family', wanted, FAMILIES);
  for (const [name, list] of Object.entries(names)) requireFamilies(name, list, families);
  return families.length > 0 ? families : ['IPv4'];
}

function requireFamilies(name: string, list: readonly string[], families: Family[]): void {
  for (const address of list.flatMap((text) => parseAddress(text) ?? [])) {
    if (families.includes(familyOf(address))) continue;
    throw invalidArgument(
      `\`${name}\` ${address} is an ${familyOf(address)} address, which \`family\` leaves out.`,
    );
  }
}

function protocolsOf({ protocol, cert, key }: ServerOptions): Protocol[] {
  const asked = listOf(protocol);
  if (asked.length === 0) asked.push('udp');
  if (cert !== undefined || key !== undefined) asked.push('tls');
  if (asked.includes('tls') && !(cert?.length && key?.length)) {
    throw invalidArgument('serving TLS needs both `cert` and `key`.');
  }
  return requireChoices('protocol', asked, ['udp', 'tcp', 'tls']);
}

function advertisedOf(
  name: 'advertisedAddress' | 'altAdvertisedAddress',
  options: ServerOptions,
  families: Family[],
): string[] {
  const addresses = listOf(options[name]).map((text) => {
    const address = parseAddress(text);
    if (address && isHostAddress(address)) return address;
    throw invalidArgument(`\`${name}\` must be a host's IP address, not "${printable(text)}".`);
  });
  requireFamilies(name, addresses, families);
  if (new Set(addresses.map(familyOf)).size === addresses.length) return addresses;
  throw invalidArgument(`\`${name}\` takes one address for each family.`);
}

function requireDistinctPorts(settings: Settings): void {
  const differ = (first: PortOption, second: PortOption): void => {
    if (settings[first] === 0 || settings[first] !== settings[second]) return;
    throw invalidArgument(
      `\`${first}\` and \`${second}\` are both ${settings[first]}. Change one.`,
    );
  };
  const isFull = settings.mode === 'full';
  if (isFull) differ('port', 'altPort');
  if (!settings.protocols.includes('tcp') || !settings.protocols.includes('tls')) return;
  differ('port', 'tlsPort');
  if (isFull) differ('altPort', 'tlsPort');
}

function requireDistinctAdvertised({ advertised }: Settings): void {
  const twice = advertised.address.find((address) => advertised.altAddress.includes(address));
  if (!twice) return;
  throw invalidArgument(
    `\`advertisedAddress\` and \`altAdvertisedAddress\` are both ${twice}, but full mode needs two.`,
  );
}
