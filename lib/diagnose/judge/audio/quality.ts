// What happens to audio that is sent to the right place.
import type { Evidence, Finding } from '../../../findings/finding.js';
import { formatEndpoint } from '../../../net/endpoint.js';
import { ICMP_RUN_TIMEOUT_MS, type IcmpErrors } from '../../traffic/hosts.js';
import { lengthOf } from '../../traffic/rtp-stream.js';
import { counted, evidence, seconds, withCommas } from '../../wording.js';
import { type Context, finding, trackEvidence } from '../context.js';
import { type Direction, type LastHeard, total } from '../model/direction.js';
import type { Period } from '../model/periods.js';
import { emptyRtcpReport } from './peer-address.js';

/** Speech gets choppy at the first, and hard to follow at the second. */
const LOSS = { warning: 0.05, fault: 0.15 };
const MIN_EXPECTED_PACKETS = 50;
const MIN_DROPOUT_MS = 1000;
/** A port is often closed for a moment at either end of a call. */
const ICMP_GRACE_MS = 1000;

export function judgeLoss(direction: Direction): Finding | undefined {
  const { sender, receiver, tracks, leg } = direction;
  const lost = total(tracks, ({ counter, lostInGaps }) => counter.lost - lostInGaps);
  const expected = total(tracks, ({ counter, lostInGaps }) => counter.expected - lostInGaps);
  const share = lost / expected;
  if (expected < MIN_EXPECTED_PACKETS || share < LOSS.warning) return judgeDropout(direction);
  const amount = `${Math.round(100 * share)}% of the audio from the ${sender.party} to the ${receiver.party}`;
  const proof = evidence(
    `${withCommas(lost)} of ${counted(expected, 'packet')} are missing, by their sequence numbers.`,
    ...tracks.flatMap(({ stream }) => [stream.first.packet, stream.last.packet]),
  );
  if (leg.capturedAt !== sender.party) {
    const severity = share < LOSS.fault ? 'warning' : 'fault';
    return finding('packet-loss', severity, `${amount} is lost.`, [proof]);
  }
  const message = `${amount} is missing already at its sender. Either the capture dropped packets, or they were lost before the ${sender.party} passed them on.`;
  const fix = 'Capture again with a larger buffer: "tcpdump -B 65536 -i any -s 0 -w call.pcap".';
  return finding('packet-loss', 'warning', message, [proof], fix);
}

function judgeDropout({ sender, receiver, tracks }: Direction): Finding | undefined {
  const gaps = tracks.flatMap(({ stream }) => stream.gaps).filter(({ lost }) => lost > 0);
  const [longest] = gaps.sort((a, b) => lengthOf(b) - lengthOf(a));
  const length = gaps.reduce((sum, gap) => sum + lengthOf(gap), 0);
  if (!longest || length < MIN_DROPOUT_MS) return undefined;
  const { before, after, lost } = longest;
  return finding(
    'packet-loss',
    'warning',
    `Audio from the ${sender.party} to the ${receiver.party} dropped out for ${seconds(length)}, and came back.`,
    [evidence(`${counted(lost, 'packet')} in a row are missing.`, before.packet, after.packet)],
  );
}

/** Whether the network or the receiver says that the audio does not arrive. */
export function judgeDelivery(
  direction: Direction,
  period: Period,
  last: LastHeard,
  { hosts }: Context,
): Finding | undefined {
  const { sender, receiver } = direction;
  const errors = hosts.icmpAbout(last.flow);
  const isInCall =
    errors &&
    errors.last.time > period.start + ICMP_GRACE_MS &&
    errors.first.time < period.end - ICMP_GRACE_MS;
  const sent = trackEvidence(sender, last);
  if (isInCall) {
    const isLasting =
      errors.last.time - errors.first.time >= ICMP_GRACE_MS &&
      last.heard.time - errors.last.time < ICMP_RUN_TIMEOUT_MS;
    const message = `Audio for the ${receiver.party} at ${formatEndpoint(last.flow.destination)} is turned back: ${errors.reason}.`;
    return finding('icmp-error', isLasting ? 'fault' : 'warning', message, [
      icmpEvidence(errors),
      sent,
    ]);
  }
  const emptyReport = emptyRtcpReport(direction, period);
  if (!emptyReport) return undefined;
  return finding(
    'inbound-blocked',
    'warning',
    `The ${sender.party} sends audio, but the ${receiver.party} reports that it gets none.`,
    [sent, emptyReport],
    `Allow the RTP ports in each firewall on the way, and on the ${receiver.party} itself: a capture sees packets before the host's own firewall does.`,
  );
}

export function icmpEvidence({ reporter, reason, count, first, last }: IcmpErrors): Evidence {
  const text = `${reporter} sends ${counted(count, 'ICMP error')}: ${reason}.`;
  return evidence(text, first.packet, last.packet);
}
