import { type Family, isPublicAddress, parseAddress, printable } from '../../../lib/index.js';
import type { Section, Sections, Setting } from '../config/sections.js';
import { asUnicode } from '../config/syntax.js';
import type { Bind } from './bind.js';
import type { Host } from './host.js';
import { defaultNetworks } from './local-net.js';

/** A port on which Asterisk takes SIP. */
export interface SipPort {
  readonly port: number;
  readonly protocol: 'udp' | 'tcp';
}

/** One section of a generated file. */
export interface Override {
  /** The admin's section that it adds to, if there is one. */
  readonly section: Section | undefined;
  /** The section's name, in the file's own bytes. */
  readonly name: string;
  /** What follows the name in parentheses, if anything does. */
  readonly options?: string;
  /** The settings that carry the address. */
  readonly addresses: Readonly<Record<string, string>>;
  /** The networks to add as local ones. */
  readonly networks: readonly string[];
  readonly hasOwnLocalNets: boolean;
  readonly ports: readonly SipPort[];
  /** What it overrides of the admin's own, in words. */
  readonly overridden: readonly string[];
}

/** What is known about the host for one address family. */
export interface Site {
  readonly address: string;
  readonly family: Family;
  readonly host: Host;
  /** The local networks that the caller named. */
  readonly localNets: readonly string[];
  /** Where the generated file is included, for messages. */
  readonly includedAt: string | undefined;
  warn(warning: string): void;
  note(note: string): void;
}

/** What differs between Asterisk's two SIP stacks. */
export interface Driver {
  readonly module: 'res_pjsip' | 'chan_sip';
  readonly file: string;
  readonly generatedFile: string;
  /** Whether each section has a generated file of its own. */
  readonly hasParts: boolean;
  /** The best place for our include line under FreePBX. */
  readonly freePbxFile: string;
  readonly networkKey: string;
  readonly reloadCommand: string;
  /** Whether the reload command returns before the reload is done. */
  readonly reloadsLater: boolean;
  overrides(sections: Sections, site: Site): Override[];
  showCommand(section: string): string;
  /** The value of a setting in the reply to that command, spelled as in a file. */
  shownValue(reply: string, key: string): string | undefined;
  /** The local networks in that reply, if it lists them. */
  shownNetworks?(reply: string): string[] | undefined;
}

/** The caller's networks, or else the default if the admin has none either. */
export function networksFor({ localNets, family, host }: Site, hasOwn: boolean): readonly string[] {
  if (hasOwn || localNets.length > 0) return localNets;
  return defaultNetworks(family, [...host.addresses, ...host.sdpAddresses]);
}

export function unreadableBind(what: string, bind: Setting | undefined): string {
  return `${what} gets no address, as ${bind?.key}=${printable(asUnicode(bind?.value ?? ''))} cannot be read. Write ADDRESS, ADDRESS:PORT or [IPv6]:PORT.`;
}

export function comesTooLate(what: string, { includedAt }: Site): string {
  return `${what} comes after the include at ${includedAt}, so the address does not reach it. Move that include below it.`;
}

/** Such a socket has an uplink of its own, where the address that we found would be wrong. */
export function isBoundElsewhere({ host }: Bind, { address }: Pick<Site, 'address'>): boolean {
  return host !== address && parseAddress(host) !== undefined && isPublicAddress(host);
}

export function boundElsewhere(what: string, { host }: Bind, { address }: Site): string {
  return `${what} is bound to another public address, ${host}, and is left alone. If it is behind ${address}, bind it to all addresses.`;
}

/** Says that `value` takes the place of the admin's own setting, if that differs. */
export function overriding(own: Setting | undefined, where: string, value: string): string[] {
  if (!own?.value || (parseAddress(own.value) ?? own.value) === value) return [];
  return [`${value} overrides your ${own.key}=${printable(asUnicode(own.value))} in ${where}.`];
}
