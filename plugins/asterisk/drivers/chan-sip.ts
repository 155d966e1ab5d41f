import { lastSetting, type Section, type Sections } from '../config/sections.js';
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

export const chanSip: Driver = {
  module: 'chan_sip',
  file: 'sip.conf',
  generatedFile: 'sip_stunmux.conf',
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
  if (site.family !== 'IPv4' || ports.length === 0) return [];
  const bind = parseBind(lastSetting(general, 'bindaddr', 'udpbindaddr')?.value);
  if (bind.family === 'IPv4' && isBoundElsewhere(bind, site)) {
    site.warn(boundElsewhere('chan_sip', bind, site));
    return [];
  }
  if (general?.late) {
    site.warn(comesTooLate('[general]', site));
    return [];
  }
  const hasNetworks = Boolean(lastSetting(general, 'localnet')?.value);
  if (!hasNetworks && site.networks.length === 0) {
    site.warn('sip.conf has no localnet, nor this host a private network: externaddr needs one.');
  }
  if (lastSetting(general, 'media_address')?.value) {
    site.warn('sip.conf has media_address, which replaces externaddr in SDP. It is left alone.');
  }
  const addresses = addressesOf(general, site);
  const own = lastSetting(general, 'externaddr', 'externip');
  return [
    {
      name: 'general',
      // Asterisk reads only the first [general], so a second one has to add to it.
      ...(general && { options: '+' }),
      addresses,
      networks: hasNetworks ? [] : site.networks,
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
  const isOn = (key: string): boolean => /^(?:yes|true|y|t|1|on)$/i.test(value(key));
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
