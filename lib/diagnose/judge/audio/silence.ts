// Why one direction has no audio while the other has.
import type { Finding } from '../../../findings/finding.js';
import { isPrivate, sameSocket } from '../../address.js';
import {
  type Context,
  factsOf,
  finding,
  publicAddressOf,
  sdpEvidence,
  sightingEvidence,
  trackEvidence,
} from '../context.js';
import { type Direction, type LastHeard, lastHeardBy, tracksOf } from '../model/direction.js';
import { isTwoWay, type Period } from '../model/periods.js';
import { judgeOwnAddress } from './own-address.js';
import { judgeUnreachablePeer } from './peer-address.js';

import { judgeOtherLeg, judgeStopped } from './stopped.js';

/** A direction with no packet in a period. `before` is its last one in an earlier period. */
export function judgeMissing(
  direction: Direction,
  period: Period,
  before: LastHeard | undefined,
  context: Context,
): Finding {
  const { sender, receiver, leg } = direction;
  const back = lastHeardBy(tracksOf(receiver.flows), period.end);
  const backEvidence = back ? [trackEvidence(receiver, back)] : [];
  const earlier = leg.periods.findLast((each) => each.end <= period.start && isTwoWay(each));
  const isSameTarget =
    before &&
    earlier &&
    sameSocket(earlier[receiver.party].description, period[receiver.party].description);
  const addressFault =
    (isSameTarget ? undefined : judgeOwnAddress(direction, period, 'silent', context)) ??
    (before ? undefined : judgeUnreachablePeer(direction, period, 'fault', context));
  if (addressFault) {
    return { ...addressFault, evidence: [...addressFault.evidence, ...backEvidence] };
  }
  if (before) return judgeStopped(direction, period, before, context);
  if (leg.capturedAt !== sender.party) return judgeBlocked(direction, period, context);
  return (
    judgeOtherLeg(direction, period, period.start, context) ??
    finding(
      'no-audio-sent',
      'fault',
      `The ${sender.party} (${sender.host}) sends no audio, although the call is not on hold.`,
      [sdpEvidence(receiver, period[receiver.party]), ...backEvidence],
    )
  );
}

function judgeBlocked(direction: Direction, period: Period, context: Context): Finding {
  const { sender, receiver, undelivered } = direction;
  const sdp = period[receiver.party];
  const seen = publicAddressOf(receiver, context, sdp.time);
  const back = lastHeardBy(tracksOf(receiver.flows), period.end);
  const [notForwarded] = undelivered;
  const isConfirmed = [seen?.address, receiver.host].includes(sdp.description.address);
  const reason = notForwarded
    ? 'It reaches the router, which does not pass it on.'
    : `${isConfirmed ? 'The address in its SDP is right' : 'If the address in its SDP is right'}, ${isConfirmed ? 'so ' : ''}a firewall or NAT drops the audio, or the ${sender.party} sends none.`;
  const isBehindRouter = isPrivate(receiver.host) && !isPrivate(sender.host);
  const facts = factsOf(receiver, context, sdp.time);
  const ports = facts.ports ?? `the RTP ports (UDP; ${sdp.description.port} in this call)`;
  return finding(
    'inbound-blocked',
    'fault',
    `The ${receiver.party} (${receiver.host}) hears nothing, as no audio comes in. ${reason}`,
    [
      sdpEvidence(receiver, sdp),
      seen && sightingEvidence(seen),
      back && trackEvidence(receiver, back),
      notForwarded && trackEvidence(sender, notForwarded),
    ],
    isBehindRouter
      ? { ...facts, ports }
      : `Allow ${ports} in each firewall between the two. If they are open, capture at the ${sender.party} (${sender.host}) to see where it sends.`,
  );
}
