// What is wrong outside any call, and what the capture itself lacks.
import type { Finding } from '../../findings/finding.js';
import { fixFor } from '../../findings/fixes.js';
import type { CaptureEnd } from '../../pcap/frame-reader.js';
import { describeLinkType } from '../../pcap/link.js';
import { MAX_OPEN_CALLS } from '../traffic/calls.js';
import type { Exchange } from '../traffic/stun-log.js';
import type { Traffic } from '../traffic/traffic.js';
import type { StreamReport } from '../types.js';
import { counted, evidence, withCommas } from '../wording.js';
import { finding } from './context.js';
import { judgeUnanswered } from './sip/unanswered.js';
import { judgeExchange } from './stun.js';

export function judgeOutsideCalls({ requests, stun, hosts, now }: Traffic): Finding[] {
  const hasAnotherRelay = ({ kind, client }: Exchange): boolean =>
    kind === 'allocate' && stun.lastAllocationOf(client)?.hasSucceeded === true;
  const unreported = stun.exchanges.filter((each) => !each.isReported && !hasAnotherRelay(each));
  return [
    ...requests.unanswered.map((request) => judgeUnanswered(request, 'warning', hosts, now)),
    ...unreported.map((exchange) => judgeExchange(exchange, 'warning')),
  ].filter((found) => !!found);
}

const MIN_ONE_WAY_MS = 2000;
const MIN_ONE_WAY_PACKETS = 50;

/** RTP without SIP that has nothing coming back. It takes all the streams that there are. */
export function judgeOtherStreams(streams: readonly StreamReport[]): Finding[] {
  const senders = new Set(streams.map(({ source }) => source));
  const receivers = new Set(streams.map(({ destination }) => destination));
  return streams
    .filter(({ duration, packets }) => duration >= MIN_ONE_WAY_MS && packets >= MIN_ONE_WAY_PACKETS)
    .filter(({ source, destination }) => !senders.has(destination) && !receivers.has(source))
    .map(({ source, destination, packets, firstPacket, lastPacket }) =>
      finding(
        'inbound-blocked',
        'warning',
        `RTP goes from ${source} to ${destination}, and none comes back. Without the call's SIP, the capture cannot tell a fault from a hold.`,
        [evidence(`${counted(packets, 'packet')} go one way.`, firstPacket, lastPacket)],
        fixFor('capture-incomplete'),
      ),
    );
}

export interface CaptureFacts {
  readonly end: CaptureEnd;
  readonly calls: number;
  readonly otherStreams: number;
}

export function notesOnCapture(
  traffic: Traffic,
  { end, calls, otherStreams }: CaptureFacts,
): Finding[] {
  const { packets, cutSip, tls, decoder } = traffic;
  const notes: Finding[] = [];
  const note = (message: string, packet?: number, fix?: string): void => {
    const proof = packet ? [evidence('See this packet.', packet)] : [];
    notes.push(finding('capture-incomplete', 'note', message, proof, fix));
  };
  if (end !== 'whole') {
    const what = end === 'cut' ? 'is cut short' : 'is damaged';
    const message = `The capture ${what} after packet ${packets}. All before that was read.`;
    note(message, undefined, 'Stop tcpdump before you copy its file, and copy it as binary.');
  }
  if (cutSip.count > 0) {
    const message = `A short snap length has cut ${counted(cutSip.count, 'SIP message')}, so calls or their SDP may be missing.`;
    note(message, cutSip.firstPacket);
  }
  for (const [linkType, count] of decoder.unknownLinks) {
    note(`${counted(count, 'packet')} of ${describeLinkType(linkType)} could not be read.`);
  }
  if (traffic.calls.cutShort > 0) {
    const message = `Over ${withCommas(MAX_OPEN_CALLS)} calls were under way at once, so ${withCommas(traffic.calls.cutShort)} were judged before their end.`;
    note(message, undefined, 'Capture the traffic of fewer hosts.');
  }
  if (tls.count > 0) {
    const fix =
      'Make one test call over UDP or TCP, or use --asterisk-dir, which needs no capture.';
    note('There is SIP over TLS, which cannot be read.', tls.firstPacket, fix);
  }
  if (otherStreams > 0) {
    note(
      `The capture has ${counted(otherStreams, 'RTP stream')} without SIP, which cannot be judged. The call began before the capture, or its signalling is encrypted.`,
    );
  } else if (calls === 0 && tls.count + cutSip.count === 0) {
    note(`There is no call among the ${counted(packets, 'packet')}.`);
  }
  return notes;
}
