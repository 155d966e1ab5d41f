import {
  label,
  lastSetting,
  type Section,
  type Sections,
  type Setting,
} from '../config/sections.js';
import { foldCase } from '../config/syntax.js';
import { parseBind } from './bind.js';
import {
  boundElsewhere,
  comesTooLate,
  type Driver,
  field,
  isBoundElsewhere,
  type Override,
  overriding,
  type SipPort,
  type Site,
} from './driver.js';

const MEDIA = 'external_media_address';
const SIGNALING = 'external_signaling_address';

export const pjsip: Driver = {
  module: 'res_pjsip',
  file: 'pjsip.conf',
  generatedFile: 'pjsip_stunmux.conf',
  freePbxFile: 'pjsip.transports_custom_post.conf',
  networkKey: 'local_net',
  // `pjsip reload` is only an alias, which not every installation has.
  reloadCommand: 'module reload res_pjsip.so',
  reloadsLater: false,
  overrides: (sections, site) =>
    sections.all.flatMap((section) => overrideOf(section, sections, site) ?? []),
  showCommand: (name) => `pjsip show transport ${name.replace(/[\s"\\]/g, '\\$&')}`,
  shownValue: field,
};

function overrideOf(section: Section, sections: Sections, site: Site): Override | undefined {
  const type = transportType(section, site);
  if (!type) return undefined;
  const bind = parseBind(lastSetting(section, 'bind')?.value);
  const protocol = foldCase(lastSetting(section, 'protocol')?.value ?? 'udp');
  // A flow borrows another transport's socket, and fails to load with an address of its own.
  if (bind.family !== site.family || bind.isLoopback || protocol === 'flow') return undefined;

  // An endpoint may have the same name. The filter is case-sensitive, though keys are not.
  const filter = `${type.key}=transport`;
  const name = label(section.name);
  if (isBoundElsewhere(bind, site)) {
    site.warn(boundElsewhere(`transport ${name}`, bind, site));
  } else if (section.late || type.late) {
    site.warn(comesTooLate(`transport ${name}`, site));
  } else if (sections.find(section.name, filter) !== section) {
    site.warn(`transport ${name} gets no address, as an earlier one has its name. Rename it.`);
  } else {
    const keys = freeKeys(section, site);
    return {
      name: section.name,
      options: `+${filter}`,
      addresses: Object.fromEntries(keys.map((key) => [key, site.address])),
      networks: lastSetting(section, 'local_net')?.value ? [] : site.networks,
      ports: portsOf(protocol, bind.port),
      overridden: keys.flatMap((key) => overriding(lastSetting(section, key), name, site.address)),
    };
  }
  return undefined;
}

/** The setting that makes a section a transport. */
function transportType(section: Section, site: Site): Setting | undefined {
  if (section.isTemplate) return undefined;
  // For `type` alone, the first setting counts.
  const type = section.settings.find(({ key }) => foldCase(key) === 'type');
  if (type?.value === 'transport') return type;
  if (lastSetting(section, 'bind')) {
    site.warn(
      `${label(section.name)} has a bind, but Asterisk takes it for a transport only with type=transport, spelled just so.`,
    );
  }
  return undefined;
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

function portsOf(protocol: string, port: number | undefined): SipPort[] {
  // WebSockets arrive at the port in http.conf.
  if (protocol.startsWith('ws')) return [];
  const standard = protocol === 'tls' ? 5061 : 5060;
  return [{ port: port ?? standard, protocol: protocol.startsWith('udp') ? 'udp' : 'tcp' }];
}
