import type { LiveSystem } from '../../../lib/diagnose/live.js';
import type { Finding } from '../../../lib/findings/finding.js';
import { type NatReport, printable } from '../../../lib/index.js';
import { portsOf } from '../drivers/pjsip.js';
import { mediaAddressFindings, natSettingFindings } from '../findings/endpoints.js';
import { finding, inWords } from '../findings/finding.js';
import { type Forwarding, formatRange, natFindings } from '../findings/forwarding.js';
import { nameOf } from '../findings/objects.js';
import {
  outwardTransports,
  type Surroundings,
  type Transport,
  transportFindings,
} from '../findings/transports.js';
import type { Snapshot } from './snapshot.js';

export interface Observations {
  readonly files: Snapshot;
  /** The running Asterisk, or else the files again. */
  readonly snapshot: Snapshot;
  /** Those of the snapshot that face the NAT. */
  readonly transports: readonly Transport[];
  readonly around: Surroundings;
  readonly nat: NatReport;
  readonly forwarding: Forwarding;
}

/** What is wrong, what is right, and what was not tested. No I/O. */
export function judge(observations: Observations): LiveSystem {
  const { files, snapshot, transports, around, forwarding } = observations;
  const { publicAddress: address, host } = around;
  const { endpoints, isRunning } = snapshot;
  const ofTransports = [
    ...transportFindings(transports, around),
    ...untestedAddresses(observations),
  ];
  const ofEndpoints = [
    ...(address ? mediaAddressFindings(endpoints, transports, { address, host }) : []),
    ...natSettingFindings(endpoints),
  ];
  const rtpPorts = `UDP ${formatRange(snapshot.range)}`;
  const source = isRunning ? 'the running Asterisk' : 'the files';
  const checks: [isRight: boolean, sentence: string][] = [
    [
      ofTransports.length === 0,
      `In ${source}, the addresses and local_net of ${inWords(transports.map(nameOf))} fit ${address}.`,
    ],
    [
      isRunning && !snapshot.findings.some(({ cause }) => cause === 'nat-module-missing'),
      'res_pjsip_nat.so is running.',
    ],
    [
      endpoints.length > 0 && ofEndpoints.length === 0,
      'The endpoints can work with peers behind a NAT.',
    ],
    [
      forwarding.status === 'forwarded',
      `${rtpPorts} is open from outside, near both ends of the range.`,
    ],
  ];
  return {
    findings: [
      ...snapshot.findings,
      ...(ofTransports.length > 0 ? ofTransports : afterReload(files, around)),
      ...ofEndpoints,
      ...forwardingFindings(observations),
    ],
    checked: checks.flatMap(([isRight, sentence]) => (isRight ? sentence : [])),
    publicAddress: address,
    localAddresses: host.addresses,
    rtpPorts,
  };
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

function untestedAddresses({ transports, around, nat }: Observations): Finding[] {
  const { publicAddress, resolved, family } = around;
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

function forwardingFindings({
  around,
  nat,
  transports,
  snapshot,
  forwarding,
}: Observations): Finding[] {
  const { publicAddress } = around;
  const { range } = snapshot;
  if (!publicAddress) return [];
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
