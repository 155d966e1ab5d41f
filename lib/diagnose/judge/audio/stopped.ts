// Why one direction's audio ends before the other's.
import type { Finding } from '../../../findings/finding.js';
import { fixFor } from '../../../findings/fixes.js';
import { formatEndpoint } from '../../../net/endpoint.js';
import { evidence, quoted, seconds } from '../../wording.js';
import {
  type Context,
  factsOf,
  finding,
  NOTHING_TO_FIX,
  sightingEvidence,
  sightingsOf,
} from '../context.js';
import { type Direction, type LastHeard, lastHeardBy, tracksOf } from '../model/direction.js';
import type { Period } from '../model/periods.js';
import { pauseOf } from './pauses.js';

/** A PBX passes audio on within this time. */
const BRIDGE_DELAY_MS = 1000;

/** A direction whose last packet came well before the end of a period. */
export function judgeStopped(
  direction: Direction,
  period: Period,
  last: LastHeard,
  context: Context,
): Finding {
  const { sender, receiver, leg } = direction;
  const { heard, flow } = last;
  const after = seconds(Math.max(heard.time - (leg.answer?.time ?? period.start), 0));
  const stop = evidence(
    `The last packet from ${formatEndpoint(flow.source)} comes ${after} into the call.`,
    heard.packet,
  );
  const pause = pauseOf(last, period, sender.party);
  if (pause === 'sure') {
    const message = `The ${sender.party} sends no audio while nobody speaks, and the call ends in such a pause.`;
    return finding('audio-stopped', 'note', message, [stop], NOTHING_TO_FIX);
  }
  const isAtSender = leg.capturedAt === sender.party;
  const passedOn = isAtSender && judgeOtherLeg(direction, period, heard.time, context);
  if (passedOn) return passedOn;

  const isResumption = heard.time <= period.start + BRIDGE_DELAY_MS && !period.isFirst;
  const what = isResumption
    ? `did not come back after the session was changed in packet ${period[receiver.party].packet}`
    : `stopped ${after} into the call, without a hold`;
  const caveat = pause ? ' It may only be that nobody speaks, as this sender then pauses.' : '';
  const moved = judgeMove(direction, period, context);
  const back = lastHeardBy(tracksOf(receiver.flows), period.end);
  const goesOn = evidence(
    `The call goes on for ${seconds(period.end - Math.max(heard.time, period.start))}.`,
    ...[back?.heard.packet, leg.bye?.packet].flatMap((packet) => packet ?? []),
  );
  return finding(
    'audio-stopped',
    pause && !moved ? 'warning' : 'fault',
    `Audio from the ${sender.party} to the ${receiver.party} ${what}.${moved?.message ?? caveat}`,
    [stop, goesOn, ...(moved?.evidence ?? [])],
    moved?.fix ?? fixFor(isAtSender ? 'no-audio-sent' : 'audio-stopped'),
  );
}

/** The receiver's public address changed under the call. */
function judgeMove(
  { receiver }: Direction,
  period: Period,
  context: Context,
): Pick<Finding, 'message' | 'evidence' | 'fix'> | undefined {
  const latest = context.hosts.sightingOf(receiver.host);
  const sdp = period[receiver.party];
  const seen = [...sightingsOf(receiver), ...(latest ? [latest] : [])];
  const old = seen.find(({ address }) => address === sdp.description.address);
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
export function judgeOtherLeg(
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
