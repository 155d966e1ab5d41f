// Why one direction has no audio, or no more, while the other has.
import type { Finding } from '../../findings/finding.js';
import { fixFor } from '../../findings/fixes.js';
import { formatEndpoint } from '../../net/endpoint.js';
import { isPrivate, sameSocket } from '../address.js';
import type { Heard } from '../traffic/rtp-stream.js';
import { evidence, quoted, seconds } from '../wording.js';
import {
  type Context,
  factsOf,
  finding,
  NOTHING_TO_FIX,
  promiseEvidence,
  publicAddressOf,
  sightingEvidence,
  sightingsOf,
  trackEvidence,
} from './context.js';
import { type Direction, type LastHeard, lastHeardBy, tracksOf } from './direction.js';
import { judgeOwnAddress } from './own-address.js';
import { judgeUnreachablePeer } from './peer-address.js';
import { isTwoWay, type Period } from './periods.js';

/** A PBX passes audio on within this time. */
const BRIDGE_DELAY_MS = 1000;
/** The 12 bytes of the RTP header and the 2 of G.729's silence frame. */
const G729_SILENCE_BYTES = 14;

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
      [promiseEvidence(receiver, period[receiver.party]), ...backEvidence],
    )
  );
}

function judgeBlocked(direction: Direction, period: Period, context: Context): Finding {
  const { sender, receiver, undelivered } = direction;
  const promise = period[receiver.party];
  const seen = publicAddressOf(receiver, context, promise.time);
  const back = lastHeardBy(tracksOf(receiver.flows), period.end);
  const [stranded] = undelivered;
  const isConfirmed = [seen?.address, receiver.host].includes(promise.description.address);
  const reason = stranded
    ? 'It reaches the router, which does not pass it on.'
    : `${isConfirmed ? 'The address in its SDP is right' : 'If the address in its SDP is right'}, ${isConfirmed ? 'so ' : ''}a firewall or NAT drops the audio, or the ${sender.party} sends none.`;
  const isBehindRouter = isPrivate(receiver.host) && !isPrivate(sender.host);
  const facts = factsOf(receiver, context, promise.time);
  const ports = facts.ports ?? `the RTP ports (UDP; ${promise.description.port} in this call)`;
  return finding(
    'inbound-blocked',
    'fault',
    `The ${receiver.party} (${receiver.host}) hears nothing, as no audio comes in. ${reason}`,
    [
      promiseEvidence(receiver, promise),
      seen && sightingEvidence(seen),
      back && trackEvidence(receiver, back),
      stranded && trackEvidence(sender, stranded),
    ],
    isBehindRouter
      ? { ...facts, ports }
      : `Allow ${ports} in each firewall between the two. If they are open, capture at the ${sender.party} (${sender.host}) to see where it sends.`,
  );
}

/** A direction whose last packet came well before the end of a period. */
export function judgeStopped(
  direction: Direction,
  period: Period,
  last: LastHeard,
  context: Context,
): Finding {
  const { sender, receiver, leg } = direction;
  const { heard, flow, stream } = last;
  const after = seconds(Math.max(heard.time - (leg.answer?.time ?? period.start), 0));
  const stop = evidence(
    `The last packet from ${formatEndpoint(flow.source)} comes ${after} into the call.`,
    heard.packet,
  );
  if (isComfortNoise(heard, period)) {
    const message = `The ${sender.party} sent comfort noise and then no more audio, as it does while nobody speaks.`;
    return finding('audio-stopped', 'note', message, [stop], NOTHING_TO_FIX);
  }
  const passedOn =
    leg.capturedAt === sender.party && judgeOtherLeg(direction, period, heard.time, context);
  if (passedOn) return passedOn;

  const back = lastHeardBy(tracksOf(receiver.flows), period.end);
  const isResumption = heard.time <= period.start + BRIDGE_DELAY_MS && !period.isFirst;
  const pauses = stream.gaps.some((gap) => gap.isPause && gap.before.time > period.start);
  const moved = judgeMove(direction, period, context);
  const what = isResumption
    ? `did not come back after the session was changed in packet ${period[receiver.party].packet}`
    : `stopped ${after} into the call, without a hold`;
  const doubt = pauses ? ' It has paused before, so it may only be that nobody speaks.' : '';
  return finding(
    'audio-stopped',
    pauses ? 'warning' : 'fault',
    `Audio from the ${sender.party} to the ${receiver.party} ${what}.${moved?.message ?? doubt}`,
    [
      stop,
      evidence(
        `The call goes on for ${seconds(period.end - Math.max(heard.time, period.start))}.`,
        ...[back?.heard.packet, leg.bye?.packet].flatMap((packet) => packet ?? []),
      ),
      ...(moved?.evidence ?? []),
    ],
    moved?.fix ?? fixFor(leg.capturedAt === sender.party ? 'no-audio-sent' : 'audio-stopped'),
  );
}

/** The receiver's public address changed under the call. */
function judgeMove(
  { receiver }: Direction,
  period: Period,
  context: Context,
): Pick<Finding, 'message' | 'evidence' | 'fix'> | undefined {
  const latest = context.hosts.sightingOf(receiver.host);
  const promised = period[receiver.party];
  const seen = [...sightingsOf(receiver), ...(latest ? [latest] : [])];
  const old = seen.find(({ address }) => address === promised.description.address);
  const now = old && seen.find(({ address, time }) => address !== old.address && time > old.time);
  if (!now) return undefined;
  const { product } = factsOf(receiver, context, now.time);
  const follow =
    product === 'Asterisk'
      ? '\nAsterisk: "stunmux externip --asterisk-dir /etc/asterisk --watch" gives later calls the new address.'
      : '';
  return {
    message: ` The ${receiver.party}'s public address changed from ${old.address} to ${now.address}, and the peer still sends to the old one.`,
    evidence: [old, now].map(sightingEvidence),
    fix: `Ask your provider for a fixed address, or have the router reconnect when nobody calls. A call under way needs a re-INVITE to move.${follow}`,
  };
}

/** A PBX that gets nothing on its other leg has nothing to send on this one. */
function judgeOtherLeg(
  { sender, receiver }: Direction,
  period: Period,
  since: number,
  { call: { otherLeg } }: Context,
): Finding | undefined {
  if (!otherLeg) return undefined;
  const inbound = tracksOf(otherLeg.flows).filter(
    ({ flow }) => flow.destination.address === otherLeg.host,
  );
  const last = lastHeardBy(inbound, period.end);
  if (last && last.heard.time > since + BRIDGE_DELAY_MS) return undefined;
  return finding(
    'no-audio-sent',
    'note',
    `The PBX (${sender.host}) has no audio for the ${receiver.party}, as it gets none on the call's other leg.`,
    [],
    `See the other leg, ${quoted(otherLeg.callId)}.`,
  );
}

export function isComfortNoise({ payloadType, length }: Heard, period: Period): boolean {
  const name =
    period.caller.description.codecs.get(payloadType) ??
    period.callee.description.codecs.get(payloadType);
  // RFC 3389's number, and the one before it, are also sent without having been agreed.
  if (name === undefined) return payloadType === 13 || payloadType === 19;
  return /^cn$/i.test(name) || (/^g729/i.test(name) && (length - G729_SILENCE_BYTES) % 10 === 0);
}
