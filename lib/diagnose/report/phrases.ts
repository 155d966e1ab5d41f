// What the terminal report and the page both say.
import type { Cause, Finding, Severity } from '../../findings/finding.js';
import { hasAudioBothWays } from '../collector.js';
import type { AudioReport, AudioState, CallReport, Diagnosis, Party } from '../types.js';
import { counted, seconds, withCommas } from '../wording.js';

export const TITLES: Record<Cause, string> = {
  'nat-module-missing': "Asterisk's NAT module is not running",
  cgnat: 'the provider shares the public address',
  'sip-alg': 'a router rewrites SIP',
  'private-address': 'a private address in the SDP',
  'wrong-public-address': 'a wrong public address in the SDP',
  'local-net': 'the local networks are set wrongly',
  'offer-refused': 'no common codec or encryption',
  'turn-failed': 'no TURN relay',
  'ice-failed': 'ICE found no path',
  'peer-behind-nat': 'the peer is behind a NAT',
  'ports-not-forwarded': 'ports are not forwarded',
  'direct-media': 'audio bypasses the PBX',
  'ack-missing': 'the ACK does not arrive',
  'icmp-error': 'packets are turned back',
  'inbound-blocked': 'no audio comes in',
  'no-audio-sent': 'no audio is sent',
  'audio-stopped': 'audio stopped in mid-call',
  'request-unanswered': 'a request gets no response',
  'stun-unanswered': 'STUN gets no response',
  'packet-loss': 'audio is lost on the way',
  'call-rejected': 'the call was turned down',
  untested: 'not tested',
  'capture-incomplete': 'the capture does not show everything',
};

export const STATES: Record<AudioState, string> = {
  flowing: 'flows',
  lossy: 'has losses',
  stopped: 'stopped',
  misdirected: 'does not arrive',
  missing: 'no audio',
  unknown: 'not seen',
};

/** `fine` only where audio was seen, or a setting checked. */
export type Tone = Severity | 'fine';

export interface Headline {
  readonly tone: Tone;
  readonly text: string;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function titleOf({ severity, cause }: Pick<Finding, 'severity' | 'cause'>): string {
  return `${capitalised(severity)}: ${TITLES[cause]} (${cause})`;
}

export function callHeadline(call: CallReport): Headline {
  const [first] = call.findings;
  if (first?.severity === 'fault') return { tone: 'fault', text: titleOf(first) };
  const tone = first?.severity === 'warning' ? 'warning' : undefined;
  if (hasAudioBothWays(call)) {
    return { tone: tone ?? 'fine', text: 'No fault: audio flows both ways.' };
  }
  const reason =
    call.outcome === 'answered'
      ? 'the capture does not show audio both ways'
      : 'the call was not answered';
  return { tone: tone ?? 'note', text: `No fault found, but ${reason}.` };
}

export function headlineOf({
  calls: [call],
  findings: [first],
  summary,
  checked,
}: Diagnosis): Headline {
  const { calls, callsWithFault, callsWithAudio } = summary;
  if (calls > 1 && callsWithFault > 0) {
    const text = `Fault in ${withCommas(callsWithFault)} of ${counted(calls, 'call')}.`;
    return { tone: 'fault', text };
  }
  if (first?.severity === 'fault') return { tone: 'fault', text: titleOf(first) };
  if (calls === 1 && call) return callHeadline(call);
  const tone = first?.severity === 'warning' ? 'warning' : undefined;
  if (calls > 1) {
    const text = `No fault in ${counted(calls, 'call')}. Audio was seen both ways in ${shareOf(callsWithAudio, calls)}.`;
    return { tone: tone ?? (callsWithAudio > 0 ? 'fine' : 'note'), text };
  }
  return checked.length > 0
    ? { tone: tone ?? 'fine', text: 'No fault in what could be tested.' }
    : { tone: tone ?? 'note', text: 'No fault found, but there was no call to judge.' };
}

function shareOf(part: number, whole: number): string {
  if (part === 0) return 'none';
  return part === whole ? 'all' : withCommas(part);
}

export function outcomeOf({ outcome, status, duration, endedBy }: CallReport): string {
  if (outcome !== 'answered') return outcome === 'rejected' && status ? status : outcome;
  const length = duration === undefined ? '' : `, ${seconds(duration)}`;
  return `answered${length}${endedBy ? `, ended by the ${endedBy}` : ''}`;
}

/** Such as `150 packets of PCMU, 0 lost, no gaps`. */
export function figuresOf({ packets, codec, lost, gaps, longestGap }: AudioReport): string {
  const pauses = gaps > 0 ? `${counted(gaps, 'gap')} (up to ${seconds(longestGap)})` : 'no gaps';
  return `${counted(packets, 'packet')}${codec ? ` of ${codec}` : ''}, ${withCommas(lost)} lost, ${pauses}`;
}

/** Who is at the two ends of a call's direction. A proxy that relays audio is between two pairs. */
export function endsOf({ audio }: CallReport, index: number): Record<Party, string> {
  return {
    caller: index < 2 ? 'caller' : 'proxy',
    callee: index >= audio.length - 2 ? 'callee' : 'proxy',
  };
}

/** `100` of `sip:100@example.org`. */
export function userOf(uri: string): string {
  return uri.replace(/^\w+:|@.*/g, '');
}

export function packetList(packets: readonly number[]): string {
  return `${packets.length === 1 ? 'packet' : 'packets'} ${packets.join(', ')}`;
}

/** In UTC, so that a report reads the same wherever it is made. */
export function timeOf(time: number): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return 'an unknown time';
  return date.toISOString().replace('T', ' ').replace(/\..*/, ' UTC');
}

export interface Group {
  /** The first call's first finding. None for the calls that have no finding. */
  readonly example: Finding | undefined;
  readonly calls: readonly CallReport[];
  /** With those that the diagnosis has left out. */
  readonly count: number;
}

/** The calls by their first finding, the gravest first. */
export function groupsOf({ calls, summary }: Diagnosis): Group[] {
  const groups = summary.causes.map(({ cause, severity, calls: count }): Group => {
    const own = calls.filter(
      ({ findings: [first] }) => first?.cause === cause && first.severity === severity,
    );
    return { example: own[0]?.findings[0], calls: own, count };
  });
  const count = summary.calls - groups.reduce((sum, group) => sum + group.count, 0);
  const rest = {
    example: undefined,
    calls: calls.filter(({ findings }) => findings.length === 0),
    count,
  };
  return [...groups, rest].filter((group) => group.count > 0);
}

export function findingsOutsideCalls({ findings }: Diagnosis): Finding[] {
  return findings.filter(({ callId }) => callId === undefined);
}
