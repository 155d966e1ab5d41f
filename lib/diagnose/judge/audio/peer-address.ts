// Whether the audio that the capturing side sends can reach the other.
import type { Evidence, Finding, Severity } from '../../../findings/finding.js';
import { formatEndpoint } from '../../../net/endpoint.js';
import { isPrivate, isPublic, sameSocket } from '../../address.js';
import { evidence } from '../../wording.js';
import {
  type Context,
  factsOf,
  finding,
  NOTHING_TO_FIX,
  sdpEvidence,
  trackEvidence,
} from '../context.js';
import {
  type Direction,
  firstTimeOf,
  type LastHeard,
  lastHeardBy,
  tracksOf,
} from '../model/direction.js';
import { type Period, usesIce } from '../model/periods.js';

/** A sender that latches does so within a few packets. */
const LATCH_TIMEOUT_MS = 1000;
/** An RTCP report tells of a stream only once that has run for a moment. */
const REPORT_DELAY_MS = 2000;

/** A receiver outside that has given a private address, and sends nothing that shows another. */
export function judgeUnreachablePeer(
  { sender, receiver, leg }: Direction,
  period: Period,
  severity: Severity,
  context: Context,
): Finding | undefined {
  const sdp = period[receiver.party];
  const { address } = sdp.description;
  if (leg.capturedAt === receiver.party || usesIce(period)) return undefined;
  if (!isPrivate(address) || !isPublic(receiver.host)) return undefined;
  return finding(
    'peer-behind-nat',
    severity,
    `The ${receiver.party} is behind a NAT: its SIP comes from ${receiver.host}, but its SDP asks for audio at the private address ${address}, which cannot be reached from here.`,
    [sdpEvidence(receiver, sdp)],
    factsOf(sender, context, sdp.time),
  );
}

/** Audio that is sent, but not to where the receiver's own comes from. */
export function judgeDestination(
  direction: Direction,
  period: Period,
  last: LastHeard,
  context: Context,
): Finding | undefined {
  const { receiver, leg } = direction;
  if (leg.capturedAt === receiver.party || usesIce(period)) return undefined;
  const back = tracksOf(receiver.flows);
  const { destination } = last.flow;
  if (back.some(({ flow }) => sameSocket(flow.source, destination))) {
    return judgeLatched(direction, period, last);
  }
  const real = lastHeardBy(back, period.end);
  const since = Math.max(period.start, real ? firstTimeOf(back) : 0);
  if (last.heard.time - since < LATCH_TIMEOUT_MS) return undefined;
  if (!real) return judgeUnreachablePeer(direction, period, 'fault', context);
  // A host with two addresses on the LAN may send from either.
  const { source } = real.flow;
  const isInside = isPrivate(source.address) && isPrivate(destination.address);
  if (isInside && source.port === destination.port) return undefined;
  return judgeMisdirected(direction, period, { sent: last, real }, context);
}

function judgeMisdirected(
  direction: Direction,
  period: Period,
  { sent: last, real }: { sent: LastHeard; real: LastHeard },
  context: Context,
): Finding {
  const { sender, receiver } = direction;
  const { destination } = last.flow;
  const { source } = real.flow;
  const isSameAddress = source.address === destination.address;
  const emptyReport = emptyRtcpReport(direction, period);
  const isFromItsHost = source.address === receiver.host;
  const isTranslated =
    isPublic(source.address) || (isFromItsHost && source.port !== destination.port);
  const isUnreachable = isPrivate(destination.address) && !isSameAddress && isTranslated;
  const sdp = period[receiver.party];
  const [from, to] = [source, destination].map(formatEndpoint);
  const isSure = isUnreachable || emptyReport !== undefined;
  const ending = isSure
    ? `The ${receiver.party} hears nothing.`
    : `The capture cannot tell whether it arrives there.`;
  const isWrongPublic = isPublic(destination.address) && isFromItsHost && !isSameAddress;
  return finding(
    isWrongPublic ? 'wrong-public-address' : 'peer-behind-nat',
    isSure ? 'fault' : 'warning',
    `The ${receiver.party}'s audio comes from ${from}, but audio for it is sent to ${to}, ${isPrivate(destination.address) ? 'the private address' : 'the endpoint'} in its SDP. ${ending}`,
    [
      sdpEvidence(receiver, sdp),
      trackEvidence(receiver, real),
      trackEvidence(sender, last),
      emptyReport,
    ],
    isWrongPublic
      ? { ...factsOf(receiver, context, sdp.time), publicAddress: source.address }
      : factsOf(sender, context, sdp.time),
  );
}

function judgeLatched(
  { sender, receiver }: Direction,
  period: Period,
  last: LastHeard,
): Finding | undefined {
  const sdp = period[receiver.party];
  const { address } = sdp.description;
  const { destination } = last.flow;
  if (!isPrivate(address) || !isPublic(destination.address)) return undefined;
  return finding(
    'peer-behind-nat',
    'note',
    `The ${receiver.party} is behind a NAT and asks for audio at ${address}. That does no harm: the ${sender.party} sends to ${formatEndpoint(destination)}, where its audio comes from.`,
    [sdpEvidence(receiver, sdp), trackEvidence(sender, last)],
    NOTHING_TO_FIX,
  );
}

/** The receiver's own word, in RTCP, that it gets no stream. */
export function emptyRtcpReport(
  { receiver, tracks }: Direction,
  period: Period,
): Evidence | undefined {
  const reports = receiver.flows.flatMap(({ lastReport }) => lastReport ?? []);
  const report = reports.toSorted((a, b) => a.time - b.time).at(-1);
  if (!report || report.hearsPeer || report.time > period.end) return undefined;
  const since = Math.max(period.start, firstTimeOf(tracks));
  const heard = lastHeardBy(tracks, report.time)?.heard.time ?? 0;
  if (report.time - since < REPORT_DELAY_MS || report.time - heard > LATCH_TIMEOUT_MS) {
    return undefined;
  }
  return evidence(`The ${receiver.party}'s RTCP report says that it gets no audio.`, report.packet);
}
