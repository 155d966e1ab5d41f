import { formatEndpoint } from '../net/endpoint.js';
import { isVoice } from '../sdp/codecs.js';
import { splitNameAddress } from '../sip/fields.js';
import type { Verdict } from './judge/audio/audio.js';
import type { CallVerdict } from './judge/call.js';
import { lastHeardBy, type Track, total, tracksOf } from './judge/model/direction.js';
import { authorOf } from './judge/model/hops.js';
import { hasSdp, isTwoWay } from './judge/model/periods.js';
import { statusOf } from './judge/sip/offer.js';
import type { Call } from './traffic/call.js';
import { lengthOf, type RtpStream } from './traffic/rtp-stream.js';
import { isSuccess, packetsOf, type SipEvent } from './traffic/sip-event.js';
import type { AudioReport, CallReport, MessageReport, StreamReport } from './types.js';
import { quoted } from './wording.js';

const MAX_CALL_ID_LENGTH = 256;

/** Writes a judged call down as plain data that holds on to none of its packets. */
export function reportCall(call: Call, { legs, audio, final, findings }: CallVerdict): CallReport {
  const { first, otherLeg } = call;
  const callId = callIdOf(first.callId);
  const { answer, bye } = legs[0] ?? {};
  return {
    callId,
    from: uriOf(first.invite?.from),
    to: uriOf(first.invite?.to),
    startTime: Math.round(first.time),
    outcome: outcomeOf(call, final),
    status: final && statusOf(final),
    duration: answer && Math.round((bye?.time ?? call.lastTime) - answer.time),
    endedBy: bye && authorOf(call, bye),
    capturedAt: legs.length === 1 ? legs[0]?.capturedAt : undefined,
    otherLeg: otherLeg && callIdOf(otherLeg.callId),
    audio: audio.flatMap(({ caller, callee }) => [reportAudio(caller), reportAudio(callee)]),
    messages: call.events.map(reportMessage),
    findings: findings.map((found) => ({ ...found, callId })),
  };
}

const callIdOf = (text: string): string => quoted(text, MAX_CALL_ID_LENGTH);

/** Without the password, parameters and headers that a URI may carry. */
function uriOf(nameAddress = ''): string {
  const { address } = splitNameAddress(nameAddress);
  const at = address.lastIndexOf('@') + 1;
  const user = address.slice(0, at).replace(/^([^:]*:[^:;?]*)[:;?].*/s, '$1@');
  return quoted(user + address.slice(at).replace(/[;?].*/s, ''));
}

function outcomeOf(call: Call, final: SipEvent | undefined): CallReport['outcome'] {
  if (call.isJoinedLate || (final && isSuccess(final))) return 'answered';
  if (call.events.some(({ method }) => method === 'CANCEL')) return 'cancelled';
  return final ? 'rejected' : 'unanswered';
}

function reportAudio({ direction, state }: Verdict): AudioReport {
  const { sender, receiver, leg, tracks } = direction;
  const last = lastHeardBy(tracks, Number.POSITIVE_INFINITY);
  // The last SDP is often a hold, or one that follows the audio's end.
  const until = last?.heard.time ?? Number.POSITIVE_INFINITY;
  const period = leg.periods.findLast((each) => isTwoWay(each) && each.start < until);
  const promise = (period?.[receiver.party] ?? receiver.sent.findLast(hasSdp))?.description;
  const codec = last?.stream.payloadTypes
    .map((type) => promise?.codecs.get(type))
    .find((name) => name && isVoice(name));
  return {
    sender: sender.party,
    state,
    promised: promise && quoted(formatEndpoint(promise)),
    source: last && formatEndpoint(last.flow.source),
    destination: last && formatEndpoint(last.flow.destination),
    codec: codec && quoted(codec, 20),
    packets: total(tracks, ({ counter }) => counter.received),
    lost: total(tracks, ({ counter }) => counter.lost),
    gaps: total(tracks, ({ gapCount }) => gapCount),
    longestGap: Math.max(0, ...tracks.map(({ stream }) => longestGapOf(stream))),
    streams: tracksOf(sender.flows).map(reportStream),
  };
}

function longestGapOf({ gaps: [longest] }: RtpStream): number {
  return longest ? Math.round(lengthOf(longest)) : 0;
}

export function reportStream({ flow, stream }: Track): StreamReport {
  const { ssrc, payloadTypes, counter, first, last } = stream;
  return {
    source: formatEndpoint(flow.source),
    destination: formatEndpoint(flow.destination),
    ssrc,
    payloadTypes: [...payloadTypes],
    packets: counter.received,
    duplicates: counter.duplicates,
    lost: counter.lost,
    gaps: stream.gapCount,
    longestGap: longestGapOf(stream),
    firstPacket: first.packet,
    lastPacket: last.packet,
    startTime: Math.round(first.time),
    duration: Math.round(last.time - first.time),
  };
}

function reportMessage(event: SipEvent): MessageReport {
  const { description } = event;
  const remarks = [description?.kind, description?.direction].filter(
    (word) => word !== 'audio' && word !== 'sendrecv',
  );
  return {
    packet: event.packet,
    time: Math.round(event.time),
    source: formatEndpoint(event.source),
    destination: formatEndpoint(event.destination),
    label: event.status ? statusOf(event) : quoted(event.method, 20),
    media: description && quoted([formatEndpoint(description), ...remarks].join(' ')),
    repeats: packetsOf(event.repeats),
  };
}
