import { lastSetting, type Section, type Sections } from '../config/sections.js';
import { isTrue } from '../config/syntax.js';
import { field } from '../control/replies.js';
import { parseBind } from './bind.js';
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

export const chanSip: Driver = {
  module: 'chan_sip',
  file: 'sip.conf',
  generatedFile: 'sip_stunmux.conf',
  // There is one section, and a peer ignores keys that UpdateConfig leaves to it.
  hasParts: false,
  freePbxFile: 'sip_custom_post.conf',
  networkKey: 'localnet',
  reloadCommand: 'sip reload',
  reloadsLater: true,
  overrides,
  showCommand: () => 'sip show settings',
  shownValue: (reply, key) => field(reply, key)?.replace(/:0$/, ''),
};

function overrides(sections: Sections, site: Site): Override[] {
  const general = sections.find('general');
  const ports = portsOf(general);
  // chan_sip never gives an IPv6 peer the external address.
  if (site.family !== 'IPv4') return [];
  const bindSetting = lastSetting(general, 'bindaddr', 'udpbindaddr');
  const bind = parseBind(bindSetting?.value);
  if (!bind.isValid) site.warn(unreadableBind('chan_sip', bindSetting));
  if (!bind.isValid || ports.length === 0) return [];
  if (bind.family === 'IPv4' && isBoundElsewhere(bind, site)) {
    site.warn(boundElsewhere('chan_sip', bind, site));
    return [];
  }
  if (general?.late) {
    site.warn(comesTooLate('[general]', site));
    return [];
  }
  const hasOwnLocalNets = Boolean(lastSetting(general, 'localnet')?.value);
  if (lastSetting(general, 'media_address')?.value) {
    site.warn('sip.conf has media_address, which replaces externaddr in SDP. It is left alone.');
  }
  const addresses = addressesOf(general, site);
  const own = lastSetting(general, 'externaddr', 'externip');
  return [
    {
      section: general,
      name: 'general',
      // Asterisk reads only the first [general], so a second one has to add to it.
      ...(general && { options: '+' }),
      addresses,
      networks: networksFor(site, hasOwnLocalNets),
      hasOwnLocalNets,
      ports,
      overridden: Object.values(addresses).flatMap((value) => overriding(own, 'sip.conf', value)),
    },
  ];
}

function addressesOf(general: Section | undefined, site: Site): Record<string, string> {
  const own = lastSetting(general, 'externaddr', 'externip');
  if (lastSetting(general, 'externhost')?.value) {
    site.warn(
      'sip.conf has externhost, which competes with externaddr, so that key is left alone.',
    );
    return {};
  }
  if (own?.late) {
    site.warn(comesTooLate(`${own.key} of [general]`, site));
    return {};
  }
  // A port there is the admin's port forward, which outlives the address.
  const { port } = parseBind(own?.value);
  return { externaddr: port ? `${site.address}:${port}` : site.address };
}

/** The ports that an IPv4 peer on another host can reach. */
function portsOf(general: Section | undefined): SipPort[] {
  const value = (...keys: string[]): string => lastSetting(general, ...keys)?.value ?? '';
  const isOn = (key: string): boolean => isTrue(value(key));
  const listener = (text: string, standard: number, protocol: SipPort['protocol']): SipPort[] => {
    const { host, port = standard, family, isLoopback } = parseBind(text);
    return isLoopback || (family === 'IPv6' && host !== '::') ? [] : [{ port, protocol }];
  };
  const udp = listener(value('bindaddr', 'udpbindaddr'), 5060, 'udp');
  return [
    ...udp.map((bound) => ({ ...bound, port: Number(value('bindport')) || bound.port })),
    ...(isOn('tcpenable') ? listener(value('tcpbindaddr'), 5060, 'tcp') : []),
    ...(isOn('tlsenable') ? listener(value('tlsbindaddr'), 5061, 'tcp') : []),
  ];
}
