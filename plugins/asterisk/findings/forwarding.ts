import { randomInt } from 'node:crypto';
import { codeOf } from '../../../lib/base/errors.js';
import type { PortCheckOptions, PortReport } from '../../../lib/check/port.js';
import type { Finding } from '../../../lib/findings/finding.js';
import { fixFor } from '../../../lib/findings/fixes.js';
import { checkPort, type NatReport } from '../../../lib/index.js';
import { readConfig } from '../config/read.js';
import { lastSetting } from '../config/sections.js';
import type { SipPort } from '../drivers/driver.js';
import { finding, inWords } from './finding.js';

export interface RtpRange {
  readonly start: number;
  readonly end: number;
}

export type NatFacts = Pick<NatReport, 'cgnat' | 'mapping' | 'portPreserved'>;
/** The outcome of testing a range. */
export type Forwarding = Pick<PortReport, 'status' | 'reason' | 'fix'>;

/** What Asterisk uses when rtp.conf says nothing, or nothing sensible. */
const DEFAULT_RTP = { start: 5000, end: 31_000 };
/** From each end of the range. */
const MAX_PORTS_TRIED = 32;
const START_SPREAD = 10;

/** Undefined if rtp.conf cannot be read. */
export async function readRtpRange(directory: string): Promise<RtpRange | undefined> {
  const general = await readConfig(directory, 'rtp.conf').then(
    (config) => config?.sections.find('general'),
    () => null,
  );
  if (general === null) return undefined;
  const port = (key: string, standard: number): number => {
    const value = lastSetting(general, key)?.value ?? String(standard);
    return Math.min(Math.max(Number.parseInt(value, 10) || 0, 1024), 65_535);
  };
  const own = { start: port('rtpstart', DEFAULT_RTP.start), end: port('rtpend', DEFAULT_RTP.end) };
  return own.start < own.end ? own : DEFAULT_RTP;
}

export function formatRange(range: RtpRange | undefined): string {
  return range ? `${range.start}-${range.end}` : 'the range in rtp.conf';
}

/** Tests a free port near each end, as a forward often covers only a part of the range. */
export async function testForwarding(
  range: RtpRange | undefined,
  options: Omit<PortCheckOptions, 'port'>,
): Promise<Forwarding> {
  if (!range) return { status: 'untested', reason: 'rtp.conf cannot be read.', fix: null };
  const length = Math.min(MAX_PORTS_TRIED, Math.ceil((range.end - range.start + 1) / 2));
  // A router remembers what it did with a flow, so the last run's port would hide a new rule.
  const first = randomInt(Math.min(length, START_SPREAD));
  const steps = Array.from({ length }, (_, index) => (first + index) % length);
  const reports = await Promise.all([
    testFirstFree(
      steps.map((step) => range.start + step),
      options,
    ),
    testFirstFree(
      steps.map((step) => range.end - step),
      options,
    ),
  ]);
  const withStatus = (status: string): Forwarding | undefined =>
    reports.find((report) => report.status === status);
  return withStatus('blocked') ?? withStatus('untested') ?? reports[0];
}

async function testFirstFree(
  ports: readonly number[],
  options: Omit<PortCheckOptions, 'port'>,
): Promise<Forwarding> {
  for (const port of ports) {
    try {
      return await checkPort({ ...options, port });
    } catch (error) {
      if (codeOf(error) !== 'ADDRESS_IN_USE') throw error;
    }
  }
  const reason = `Ports ${Math.min(...ports)} to ${Math.max(...ports)} are all in use on this host.`;
  return { status: 'untested', reason, fix: 'Try again when there are fewer calls.' };
}

export interface NatSituation {
  readonly publicAddress: string;
  readonly nat: NatFacts & Partial<Pick<NatReport, 'localEndpoint' | 'behindNat'>>;
  readonly sipPorts: readonly SipPort[];
  readonly range: RtpRange | undefined;
  readonly forwarding?: Forwarding | undefined;
}

/** Why the right address alone will not give audio behind this NAT. */
export function natFindings(situation: NatSituation): Finding[] {
  const { publicAddress, nat, sipPorts, range, forwarding } = situation;
  if (nat.cgnat) {
    const message = `Your provider shares ${publicAddress} between customers (CGNAT), so no port forward reaches Asterisk and calls may have no audio.`;
    return [finding('cgnat', 'fault', { message, fix: fixFor('cgnat') })];
  }
  if (forwarding?.status === 'blocked') return [blocked(situation, forwarding)];
  if (forwarding?.status === 'forwarded' || !changesPorts(nat)) return [];
  return [
    finding('ports-not-forwarded', 'warning', {
      message: 'The address alone will not give audio, as the NAT changes ports.',
      fix: `Forward ${formatPorts(sipPorts, range)} to this host, if you have not yet.`,
    }),
  ];
}

function changesPorts({ portPreserved, mapping }: NatFacts): boolean {
  return portPreserved === false || mapping === 'ADM' || mapping === 'APDM';
}

function blocked({ nat, sipPorts, range }: NatSituation, { reason }: Forwarding): Finding {
  const ports = `UDP ${formatRange(range)}`;
  const closed = `The RTP range, ${ports}, is closed from outside`;
  const fault = (message: string, fix: string): Finding =>
    finding('ports-not-forwarded', 'fault', { message, fix, facts: [reason] });
  if (changesPorts(nat)) {
    return fault(
      `${closed}, and the NAT changes ports, so audio that is sent to the address in the SDP is lost.`,
      `Forward ${formatPorts(sipPorts, range)} to this host on the router.`,
    );
  }
  const localAddress = nat.localEndpoint?.address ?? 'Asterisk';
  return fault(
    `${closed}, so audio comes in only from a peer that Asterisk has sent audio to.`,
    nat.behindNat === false
      ? `Allow ${ports} in the firewalls on the way.`
      : fixFor('ports-not-forwarded', { ports, localAddress }),
  );
}

function formatPorts(sipPorts: readonly SipPort[], range: RtpRange | undefined): string {
  const numbers = (protocol: SipPort['protocol']): string[] => {
    const ports = sipPorts.filter((one) => one.protocol === protocol).map(({ port }) => port);
    return [...new Set(ports)].sort((a, b) => a - b).map(String);
  };
  const udp = `UDP ${inWords([...numbers('udp'), formatRange(range)], Infinity)}`;
  const tcp = numbers('tcp');
  return tcp.length > 0 ? `${udp}, and TCP ${inWords(tcp, Infinity)}` : udp;
}
