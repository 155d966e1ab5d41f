import { basename, resolve } from 'node:path';
import { isAnswered } from '../../../lib/check/probes.js';
import type { LiveSystem } from '../../../lib/diagnose/live.js';
import type { Finding } from '../../../lib/findings/finding.js';
import {
  checkNat,
  type Family,
  isPublicAddress,
  type NatReport,
  parseAddress,
  printable,
} from '../../../lib/index.js';
import { DnsSearch } from '../../../lib/net/dns-search.js';
import { readConfig } from '../config/read.js';
import { addressesBehindAmi } from '../control/ami-host.js';
import type { RemoteOptions } from '../control/remote.js';
import { chanSip } from '../drivers/chan-sip.js';
import { inspectHost } from '../drivers/host.js';
import { pjsip, portsOf } from '../drivers/pjsip.js';
import { mediaAddressFindings, natSettingFindings } from '../findings/endpoints.js';
import { finding, inWords } from '../findings/finding.js';
import {
  type Forwarding,
  formatRange,
  natFindings,
  readRtpRange,
  testForwarding,
} from '../findings/forwarding.js';
import { nameOf, objectsIn } from '../findings/objects.js';
import {
  advertisedBy,
  outwardTransports,
  type Surroundings,
  type Transport,
  transportFindings,
} from '../findings/transports.js';
import { notConfigured, requireDirectory } from '../plan.js';
import { type Snapshot, takeSnapshot } from './snapshot.js';

export interface InspectOptions extends RemoteOptions {
  readonly directory: string;
  readonly servers: readonly string[];
  readonly family: Family;
  readonly timeout: number;
  /** The command that sets the address, for the fixes to name. */
  readonly externip: string;
}

const ELSEWHERE: Forwarding = {
  status: 'untested',
  reason: 'Asterisk is on another host or in a container, where the forward leads.',
  fix: 'Run "stunmux check --port N" there, with a free port of the range.',
};

/** Holds Asterisk's settings against the NAT that it is behind. It changes nothing. */
export async function inspectAsterisk(options: InspectOptions): Promise<LiveSystem> {
  const { ami, signal, servers, family, timeout, externip } = options;
  const directory = resolve(requireDirectory(options.directory));
  const { files, isManaged } = await readFiles(directory);
  const probe = { servers, family, timeout, signal };
  const [nat, snapshot, ownAddresses] = await Promise.all([
    checkNat(probe),
    takeSnapshot(directory, files, options),
    ami && addressesBehindAmi(ami, signal),
  ]);
  const seen = nat.publicEndpoint?.address;
  const publicAddress = seen && isPublicAddress(seen) ? seen : undefined;
  const transports = outwardTransports(snapshot.transports, { family, publicAddress });
  const [host, resolved, forwarding] = await Promise.all([
    inspectHost(ownAddresses),
    resolveNames(transports, options),
    ownAddresses || !publicAddress ? ELSEWHERE : testForwarding(snapshot.range, probe),
  ]);
  const outside = nat.probes.filter(isAnswered).map(({ to }) => to.address);
  const around = {
    family,
    host,
    publicAddress,
    resolved,
    externip,
    isManaged,
    outside: outside.filter(isPublicAddress),
  };

  const ofTransports = transportFindings(transports, around);
  const ofEndpoints = [
    ...mediaAddressFindings(snapshot.endpoints, transports, publicAddress ?? ''),
    ...natSettingFindings(snapshot.endpoints),
  ];
  const gaps = untestedAddresses(transports, around, nat);
  const areTransportsRight = ofTransports.length + gaps.length === 0;
  const rtpPorts = `UDP ${formatRange(snapshot.range)}`;
  const checks = {
    [`${snapshot.isRunning ? 'Asterisk advertises' : 'The files advertise'} ${publicAddress} on ${inWords(transports.map(nameOf))}.`]:
      areTransportsRight,
    'res_pjsip_nat.so is running.':
      snapshot.isRunning && !snapshot.findings.some(({ cause }) => cause === 'nat-module-missing'),
    'Every endpoint can work with a peer behind a NAT.':
      snapshot.endpoints.length > 0 && ofEndpoints.length === 0,
    [`${rtpPorts} is open from outside, near both ends of the range.`]:
      forwarding.status === 'forwarded',
  };
  return {
    findings: [
      ...snapshot.findings,
      ...ofTransports,
      ...(areTransportsRight ? afterReload(files, around) : []),
      ...ofEndpoints,
      ...gaps,
      ...(publicAddress
        ? forwardingFindings(publicAddress, nat, transports, snapshot, forwarding)
        : []),
    ],
    checked: Object.keys(checks).filter((sentence) => checks[sentence]),
    publicAddress,
    localAddresses: host.addresses,
    rtpPorts,
  };
}

async function readFiles(directory: string): Promise<{ files: Snapshot; isManaged: boolean }> {
  const config = await readConfig(directory, pjsip.file);
  if (!config && !(await readConfig(directory, chanSip.file))) throw await notConfigured(directory);
  const files = {
    transports: config ? objectsIn(config.sections, 'transport', directory) : [],
    endpoints: config ? objectsIn(config.sections, 'endpoint', directory) : [],
    range: await readRtpRange(directory),
    isRunning: false,
    findings: [],
  };
  const isManaged = config?.includes.some(({ path }) => basename(path) === pjsip.generatedFile);
  return { files, isManaged: isManaged ?? false };
}

/** A name that DNS does not answer for has no addresses. */
async function resolveNames(
  transports: readonly Transport[],
  { family, signal }: InspectOptions,
): Promise<Map<string, string[]>> {
  const values = transports.flatMap(advertisedBy).flatMap(([, value]) => value ?? []);
  const dns = new DnsSearch({ signal });
  const lookUps = [...new Set(values)]
    .filter((value) => !parseAddress(value))
    .map(async (name) => [name, await dns.addresses(name, family).catch(() => [])] as const);
  return new Map((await Promise.all(lookUps)).map(([name, found]) => [name, [...found]]));
}

/** The running Asterisk may be right while its files no longer are, as after UpdateConfig. */
function afterReload(files: Snapshot, around: Surroundings): Finding[] {
  return transportFindings(outwardTransports(files.transports, around), around)
    .filter(({ severity }) => severity === 'fault')
    .map((fault) => ({
      ...fault,
      severity: 'warning',
      message: `Asterisk is right now, but its files are not, which shows at the next reload. ${fault.message}`,
    }));
}

function untestedAddresses(
  transports: readonly Transport[],
  { publicAddress, resolved, family }: Surroundings,
  nat: NatReport,
): Finding[] {
  const gaps = [...resolved]
    .filter(([, addresses]) => addresses.length === 0)
    .map(([name]) => ({
      message: `DNS has no ${family} address for ${printable(name)}, which a transport advertises.`,
      fix: "Check that name, and this host's DNS.",
    }));
  if (transports.length === 0) {
    gaps.push({
      message: `There is no PJSIP transport for ${family} that peers outside could reach, so no address was checked.`,
      fix: 'Give the directory of the Asterisk that takes the calls. chan_sip is not inspected.',
    });
  }
  if (!publicAddress) {
    const why = nat.publicEndpoint ? 'sees this host from the internet' : 'answered';
    gaps.push({
      message: `No STUN server ${why}, so the public address and the forwarding of RTP were not tested.`,
      fix: 'Name another --server, and allow outgoing UDP to it. "stunmux check" says more.',
    });
  }
  return gaps.map((gap) => finding('untested', 'warning', gap));
}

function forwardingFindings(
  publicAddress: string,
  nat: NatReport,
  transports: readonly Transport[],
  { range }: Snapshot,
  forwarding: Forwarding,
): Finding[] {
  const sipPorts = transports.flatMap(({ protocol, bind }) => portsOf(protocol, bind.port));
  const findings = natFindings({ publicAddress, nat, sipPorts, range, forwarding });
  if (forwarding.status !== 'untested') return findings;
  const untested = finding('untested', 'note', {
    message: `Whether UDP ${formatRange(range)} is forwarded was not tested.`,
    facts: [forwarding.reason],
    fix: forwarding.fix ?? 'Fix that, and run this again.',
  });
  return [...findings, untested];
}
