import type { Finding } from '../../../lib/findings/finding.js';
import { type Family, isPublicAddress, parseAddress, printable } from '../../../lib/index.js';
import { foldCase } from '../config/syntax.js';
import { type Bind, parseBind, sdpAddressesOf } from '../drivers/bind.js';
import { isBoundElsewhere } from '../drivers/driver.js';
import type { Host } from '../drivers/host.js';
import { isLocal, localNetEntries, networkOf } from '../drivers/local-net.js';
import { facesOutside, MEDIA, SIGNALING } from '../drivers/pjsip.js';
import { finding, inWords, THEN_RELOAD } from './finding.js';
import { nameAndPlace, nameOf, type PjsipObject, settingOf } from './objects.js';

/** What the transports are held against. */
export interface Surroundings {
  readonly family: Family;
  readonly host: Host;
  /** Undefined if the look-up failed. */
  readonly publicAddress: string | undefined;
  /** Hosts that are known to be on the internet. */
  readonly outside: readonly string[];
  /** The addresses of the host names in the transports' settings. */
  readonly resolved: ReadonlyMap<string, readonly string[]>;
  /** Whether every endpoint names the public address itself, in `media_address`. */
  readonly isMediaSetByEndpoints: boolean;
  /** The command that sets the address, as this admin would type it. */
  readonly externip: string;
  /** Whether stunmux's generated file overrides an address that is set by hand. */
  readonly isManaged: boolean;
}

export interface Transport extends PjsipObject {
  readonly bind: Bind;
  readonly protocol: string;
  readonly localNets: readonly string[];
}

/** The transports that peers on the internet reach through the NAT. */
export function outwardTransports(
  objects: readonly PjsipObject[],
  { family, publicAddress }: Pick<Surroundings, 'family' | 'publicAddress'>,
): Transport[] {
  return objects
    .map((object) => ({
      ...object,
      bind: parseBind(settingOf(object, 'bind')),
      protocol: foldCase(settingOf(object, 'protocol') ?? 'udp'),
      localNets: localNetEntries(object.values('local_net')),
    }))
    .filter(({ bind, protocol }) => facesOutside(bind, protocol, family))
    .filter(({ bind }) => !isBoundElsewhere(bind, { address: publicAddress ?? '' }));
}

/** What a transport advertises, by key: an address, a host name, or nothing. */
export function advertisedBy(transport: PjsipObject): [key: string, value: string | undefined][] {
  const hostname = settingOf(transport, 'external_signaling_hostname');
  return [
    [MEDIA, settingOf(transport, MEDIA)],
    hostname
      ? ['external_signaling_hostname', hostname]
      : [SIGNALING, settingOf(transport, SIGNALING)],
  ];
}

export function transportFindings(
  transports: readonly Transport[],
  around: Surroundings,
): Finding[] {
  return transports.flatMap((transport) => {
    const own = sdpAddressesOf(transport.bind, around.host, around.publicAddress ?? '');
    const isBehindNat = around.publicAddress
      ? !around.host.addresses.includes(around.publicAddress)
      : !own.some(isPublicAddress);
    return [
      ...(isBehindNat ? missingAddress(transport, transports, around) : []),
      ...wrongAddress(transport, around),
      ...(isBehindNat ? localNetFindings(transport, own, around) : []),
    ];
  });
}

function missingAddress(
  transport: Transport,
  all: readonly Transport[],
  around: Surroundings,
): Finding[] {
  const keys = advertisedBy(transport)
    .flatMap(([key, value]) => (value ? [] : key))
    .filter((key) => key !== MEDIA || !around.isMediaSetByEndpoints);
  if (keys.length === 0) return [];
  // Beside one that has the address, it may be meant for the LAN alone. Browsers use ICE.
  const hasSibling = all.some(
    (other) =>
      other.protocol === transport.protocol && advertisedBy(other).every(([, value]) => value),
  );
  const mayBeMeant = hasSibling || transport.protocol.startsWith('ws');
  const where = inWords(keys.map((key) => (key === MEDIA ? 'SDP' : 'Contact')));
  return [
    finding('private-address', mayBeMeant ? 'warning' : 'fault', {
      message: `Transport ${nameOf(transport)} lacks ${inWords(keys)}, so peers outside get a private address in the ${where}.`,
      fix: addressFix(transport, keys, around),
    }),
  ];
}

function wrongAddress(transport: Transport, around: Surroundings): Finding[] {
  const { publicAddress, resolved } = around;
  const wrong = advertisedBy(transport).flatMap(([key, value = '']) => {
    const literal = parseAddress(value);
    const addresses = literal ? [literal] : (resolved.get(value) ?? []);
    if (!publicAddress || addresses.length === 0 || addresses.includes(publicAddress)) return [];
    const text = `${key}=${printable(value)}${literal ? '' : ` (${addresses.join(', ')})`}`;
    return { key, text, isPublic: addresses.some(isPublicAddress) };
  });
  if (wrong.length === 0) return [];
  const cause = wrong.some(({ isPublic }) => isPublic) ? 'wrong-public-address' : 'private-address';
  const keys = wrong.map(({ key }) => key);
  return [
    finding(cause, 'fault', {
      message: `Transport ${nameOf(transport)} has ${inWords(wrong.map(({ text }) => text))}, but the public address is ${publicAddress}.`,
      fix: keys.includes('external_signaling_hostname')
        ? `Point that name at ${publicAddress} in DNS.`
        : addressFix(transport, keys, around),
    }),
  ];
}

function addressFix(transport: Transport, keys: readonly string[], around: Surroundings): string {
  const { externip, isManaged, publicAddress = 'the public address' } = around;
  const command = `Run "${externip}". With --watch it also follows changes.`;
  const byHand = `Or set ${inWords(keys)} to ${publicAddress} on ${nameAndPlace(transport)}, ${THEN_RELOAD}.`;
  return isManaged ? command : `${command}\n${byHand}`;
}

function localNetFindings(
  transport: Transport,
  own: readonly string[],
  { host, outside }: Surroundings,
): Finding[] {
  const { localNets } = transport;
  if (!settingOf(transport, MEDIA)) return [];
  const subject = `local_net of transport ${nameOf(transport)}`;
  const facts = [`It has ${printable(localNets.join(', '))}.`];
  const networks = [...new Set(own.map((address) => networkOf(address, host.networks)))];
  const lines =
    inWords(networks.map((network) => `local_net=${network}`)) || 'local_net for your LAN';
  const add = `Add ${lines} to ${nameAndPlace(transport)}, ${THEN_RELOAD}.`;
  if (localNets.length === 0) {
    const message = `Transport ${nameOf(transport)} has no local_net, so phones on the LAN get the public address too.`;
    return [finding('local-net', 'warning', { message, fix: add })];
  }
  if (own.length > 0 && !own.some((address) => isLocal(address, localNets))) {
    const message = `${subject} lacks Asterisk's own ${own.join(' or ')}, so that address stays in the SDP.`;
    return [finding('local-net', 'fault', { message, facts, fix: add })];
  }
  const stranger = outside.find((address) => isLocal(address, localNets));
  if (!stranger) return [];
  return [
    finding('local-net', 'fault', {
      message: `${subject} takes in hosts on the internet, such as ${stranger}, so they get the private address.`,
      facts,
      fix: `On ${nameAndPlace(transport)}, keep only your own networks, such as ${lines}, ${THEN_RELOAD}.`,
    }),
  ];
}
