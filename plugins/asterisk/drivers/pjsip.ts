import {
  label,
  lastSetting,
  type Section,
  type Sections,
  type Setting,
  typeOf,
  valuesOf,
} from '../config/sections.js';
import { asUnicode, foldCase, isTrue } from '../config/syntax.js';
import { asWord, field, fields } from '../control/replies.js';
import { mediaAddressFindings } from '../findings/endpoints.js';
import { asWarning } from '../findings/finding.js';
import { objectsIn } from '../findings/objects.js';
import { type Bind, parseBind, sdpAddressesOf } from './bind.js';
import {
  boundElsewhere,
  comesTooLate,
  type Driver,
  isBoundElsewhere,
  networksFor,
  type Override,
  overriding,
  type SipPort,
  type Site,
  unreadableBind,
} from './driver.js';
import { isLocal, localNetEntries, networkOf } from './local-net.js';

export const MEDIA = 'external_media_address';
export const SIGNALING = 'external_signaling_address';

export const pjsip: Driver = {
  module: 'res_pjsip',
  file: 'pjsip.conf',
  generatedFile: 'pjsip_stunmux.conf',
  hasParts: true,
  freePbxFile: 'pjsip.transports_custom_post.conf',
  networkKey: 'local_net',
  // `pjsip reload` is only an alias, which not every installation has.
  reloadCommand: 'module reload res_pjsip.so',
  reloadsLater: false,
  overrides,
  showCommand: (name) => `pjsip show transport ${asWord(name)}`,
  shownValue: field,
  shownNetworks: (reply) => localNetEntries(fields(reply, 'local_net')),
};

function overrides(sections: Sections, site: Site): Override[] {
  const found = sections.all.flatMap((section) => overrideOf(section, sections, site) ?? []);
  const transports = found.map(({ name, section, networks }) => {
    return { name: asUnicode(name), localNets: [...ownLocalNets(section), ...networks] };
  });
  const endpoints = objectsIn(sections, 'endpoint');
  for (const finding of mediaAddressFindings(endpoints, transports, site)) {
    site.warn(asWarning(finding));
  }
  return found;
}

function overrideOf(section: Section, sections: Sections, site: Site): Override | undefined {
  const type = transportType(section, site);
  if (!type) return undefined;
  const name = label(section.name);
  const bind = parseBind(lastSetting(section, 'bind')?.value);
  const protocol = foldCase(lastSetting(section, 'protocol')?.value ?? 'udp');
  if (!bind.isValid) site.warn(unreadableBind(`transport ${name}`, lastSetting(section, 'bind')));
  if (!facesOutside(bind, protocol, site.family)) return undefined;

  // An endpoint may have the same name. The filter is case-sensitive, though keys are not.
  const filter = `${type.key}=transport`;
  if (isBoundElsewhere(bind, site)) {
    site.warn(boundElsewhere(`transport ${name}`, bind, site));
  } else if (section.late || type.late) {
    site.warn(comesTooLate(`transport ${name}`, site));
  } else if (sections.find(section.name, filter) !== section) {
    site.warn(`transport ${name} gets no address, as an earlier one has its name. Rename it.`);
  } else {
    const keys = freeKeys(section, site);
    if (isTrue(lastSetting(section, 'allow_reload')?.value)) {
      site.warn(
        `transport ${name} has allow_reload=yes, so a new address closes its socket, which may drop calls. Set allow_reload=no: the address is reloaded all the same.`,
      );
    }
    return {
      section,
      name: section.name,
      options: `+${filter}`,
      addresses: Object.fromEntries(keys.map((key) => [key, site.address])),
      networks: networksOf(section, bind, site),
      hasOwnLocalNets: ownLocalNets(section).length > 0,
      ports: portsOf(protocol, bind.port),
      overridden: keys.flatMap((key) => overriding(lastSetting(section, key), name, site.address)),
    };
  }
  return undefined;
}

/** Whether a transport with this bind and protocol has a use for a public address of a family. */
export function facesOutside(bind: Bind, protocol: string, family: Site['family']): boolean {
  // A flow borrows another transport's socket, and fails to load with an address of its own.
  return bind.isValid && bind.family === family && !bind.isLoopback && protocol !== 'flow';
}

/** The setting that makes a section a transport. */
function transportType(section: Section, site: Site): Setting | undefined {
  const type = typeOf(section);
  if (type?.value === 'transport') return type;
  if (!section.isTemplate && lastSetting(section, 'bind')) {
    site.warn(
      `${label(section.name)} has a bind, but Asterisk takes it for a transport only with type=transport, spelled just so.`,
    );
  }
  return undefined;
}

function ownLocalNets(section: Section | undefined): string[] {
  return localNetEntries(valuesOf(section, 'local_net'));
}

/** Asterisk rewrites SDP only if its own address is inside `local_net`, so that has to be added. */
function networksOf(section: Section, bind: Bind, site: Site): readonly string[] {
  const name = label(section.name);
  const isReset = ({ key, value, late }: Setting): boolean =>
    late && value === '' && foldCase(key) === 'local_net';
  if (section.settings.some(isReset)) {
    site.warn(comesTooLate(`an empty local_net of ${name}`, site));
    return [];
  }
  const own = ownLocalNets(section);
  const networks = networksFor(site, own.length > 0);
  const addresses = sdpAddressesOf(bind, site.host, site.address);
  if (addresses.some((address) => isLocal(address, [...own, ...networks]))) return networks;
  const missing = new Set(addresses.map((address) => networkOf(address, site.host.networks)));
  if (missing.size > 0) {
    site.note(
      `local_net of ${name} lacks this host's own ${addresses.join(' or ')}, which would stay in the SDP, so ${[...missing].join(' and ')} is added.`,
    );
  }
  return [...networks, ...missing];
}

function freeKeys(section: Section, site: Site): string[] {
  const name = label(section.name);
  return [MEDIA, SIGNALING].filter((key) => {
    if (key === SIGNALING && lastSetting(section, 'external_signaling_hostname')?.value) {
      site.warn(
        `transport ${name} has external_signaling_hostname, which excludes ${key}, so that key is left alone.`,
      );
      return false;
    }
    if (!lastSetting(section, key)?.late) return true;
    site.warn(comesTooLate(`${key} of ${name}`, site));
    return false;
  });
}

export function portsOf(protocol: string, port: number | undefined): SipPort[] {
  // WebSockets arrive at the port in http.conf.
  if (protocol.startsWith('ws')) return [];
  const standard = protocol === 'tls' ? 5061 : 5060;
  return [{ port: port ?? standard, protocol: protocol.startsWith('udp') ? 'udp' : 'tcp' }];
}
