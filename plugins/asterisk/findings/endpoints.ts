import type { Finding } from '../../../lib/findings/finding.js';
import { isPublicAddress, parseAddress, printable } from '../../../lib/index.js';
import { familyOf } from '../../../lib/net/endpoint.js';
import { isTrue } from '../config/syntax.js';
import type { Site } from '../drivers/driver.js';
import { isLocal } from '../drivers/local-net.js';
import { finding, inWords, THEN_RELOAD } from './finding.js';
import { nameAndPlace, nameOf, type PjsipObject, settingOf } from './objects.js';

export interface LocalNets {
  /** The transport's name. */
  readonly name: string;
  readonly localNets: readonly string[];
}

/** What a peer behind a NAT of its own needs, with Asterisk's default and the harm without it. */
const FOR_NAT = [
  ['rtp_symmetric', 'no', 'audio goes to the private address in its SDP'],
  ['force_rport', 'yes', 'responses go to the private port in its Via'],
  ['rewrite_contact', 'no', 'calls and BYE go to its private Contact'],
] as const;

/** Asterisk replaces an endpoint's `media_address` only if that is inside `local_net`. */
export function mediaAddressFindings(
  endpoints: readonly PjsipObject[],
  transports: readonly LocalNets[],
  { address: publicAddress, host }: Pick<Site, 'address' | 'host'>,
): Finding[] {
  const beatsOurs = (value: string, { localNets }: LocalNets): boolean => {
    const address = parseAddress(value);
    if (localNets.length === 0 || address === publicAddress) return false;
    if (!address) return true;
    const isOwnUplink = isPublicAddress(address) && host.addresses.includes(address);
    if (isOwnUplink || familyOf(address) !== familyOf(publicAddress)) return false;
    return !isLocal(address, localNets);
  };
  const groups = groupBy(endpoints, (endpoint) => {
    const value = settingOf(endpoint, 'media_address');
    if (!value) return undefined;
    const own = settingOf(endpoint, 'transport');
    const usable = transports.filter(({ name }) => own === undefined || name === own);
    return usable.some((transport) => beatsOurs(value, transport)) ? value : undefined;
  });
  return [...groups].map(([value, group]) => {
    // A host name may well stand for the right address.
    const address = parseAddress(value);
    const cause = address && !isPublicAddress(address) ? 'private-address' : 'wrong-public-address';
    return finding(cause, address ? 'fault' : 'warning', {
      message: `${subject(group)} media_address=${printable(value)}, which goes into the SDP in place of ${publicAddress}.`,
      fix: `Remove media_address from ${places(group)}, ${THEN_RELOAD}.`,
    });
  });
}

/** Only warnings, as the settings do not tell where a peer is. */
export function natSettingFindings(endpoints: readonly PjsipObject[]): Finding[] {
  const lacking = (endpoint: PjsipObject): (typeof FOR_NAT)[number][] =>
    FOR_NAT.filter(([key, standard]) => !isTrue(settingOf(endpoint, key) ?? standard));
  const groups = groupBy(endpoints, (endpoint) => lacking(endpoint).join() || undefined);
  const findings = [...groups.values()].map((group) => {
    const rows = lacking(group[0]);
    const all = (value: string): string => inWords(rows.map(([key]) => `${key}=${value}`));
    const harm = rows.map(([, , effect]) => effect).join('; ');
    return finding('peer-behind-nat', 'warning', {
      message: `${subject(group)} ${all('no')}. If the peer is behind a NAT, ${harm}.`,
      fix: `Set ${all('yes')} on ${places(group)}, ${THEN_RELOAD}.`,
    });
  });

  const direct = endpoints.filter((one) => isTrue(settingOf(one, 'direct_media') ?? 'yes'));
  if (direct.length === 0) return findings;
  return [
    ...findings,
    finding('direct-media', 'warning', {
      message: `${subject(direct)} direct_media=yes, so Asterisk tells two peers to send audio straight to each other. That fails with a NAT between them.`,
      fix: `Set direct_media=no on ${places(direct)}, ${THEN_RELOAD}.`,
    }),
  ];
}

function groupBy<T>(
  items: readonly T[],
  keyOf: (item: T) => string | undefined,
): Map<string, [T, ...T[]]> {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== undefined && !groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

function subject(endpoints: readonly PjsipObject[]): string {
  const names = inWords(endpoints.map(nameOf));
  return endpoints.length > 1 ? `Endpoints ${names} have` : `Endpoint ${names} has`;
}

function places(endpoints: readonly PjsipObject[]): string {
  return inWords(endpoints.map(nameAndPlace), 2);
}
