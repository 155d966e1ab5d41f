import { type Cause, type Finding, rootCauseFirst } from '../../findings/finding.js';
import { joinLive } from '../live.js';
import { isSuccess, type SipEvent } from '../traffic/sip-event.js';
import { type AudioVerdict, judgeAudio } from './audio/audio.js';
import { type Context, finding, liveAt } from './context.js';
import { hopsOf } from './model/hops.js';
import { type Leg, legsOf } from './model/legs.js';
import { judgeAlg } from './sip/alg.js';
import { judgeOffer } from './sip/offer.js';
import { judgeAck, judgeRequests, lacksResponses } from './sip/unanswered.js';
import { judgeRelays } from './stun.js';

export interface CallVerdict {
  readonly legs: readonly Leg[];
  readonly audio: readonly AudioVerdict[];
  /** The response that settled the call's set-up, as the caller got it. */
  readonly final: SipEvent | undefined;
  readonly findings: readonly Finding[];
}

/** These rest on what is absent, which a hold in a part that was not read would explain. */
const FROM_SILENCE = new Set<Cause>(['inbound-blocked', 'no-audio-sent', 'audio-stopped']);

export function judgeCall(context: Context): CallVerdict {
  const { call } = context;
  const hops = hopsOf(call);
  const legs = legsOf(call, hops);
  const setUp = hops[0]?.events.filter(({ method }) => method === 'INVITE') ?? [];
  const final = legs[0]?.answer ?? setUp.findLast(({ status = 0 }) => status >= 200);
  const audio = legs.map((leg) => judgeAudio(leg, context));
  const found = [
    ...audio.flatMap(({ findings }) => findings),
    legs[0] && judgeOffer(legs[0], final, context),
    judgeAck(legs, context),
    judgeRequests(context),
    judgeMissingSdp(legs),
    judgeMissingResponses(context),
  ]
    .filter((item) => !!item)
    .map((item) => downgradeIfUnread(item, context));

  const faults = found.filter(({ severity }) => severity === 'fault').map(({ cause }) => cause);
  const isNatFault = faults.some((cause) => cause !== 'offer-refused' && cause !== 'packet-loss');
  const alg = judgeAlg(call.events, isNatFault ? 'fault' : 'warning');
  if (alg) found.push(alg);
  const sides = legs.flatMap(({ caller, callee }) => [caller, callee]);
  if (faults.includes('ice-failed') || faults.includes('inbound-blocked')) {
    found.push(...judgeRelays([...new Set(sides.map(({ host }) => host))], context));
  }
  const live = sides.some((side) => liveAt(side, context)) ? context.live : undefined;
  // Two legs through a proxy often have the same to say.
  const distinct = new Map(found.toReversed().map((item) => [item.message, item]));
  const findings = [...distinct.values()]
    .reverse()
    .map((item) => (live ? joinLive(item, live) : item))
    .sort(rootCauseFirst);
  return { legs, audio, final, findings };
}

function downgradeIfUnread(found: Finding, { call }: Context): Finding {
  if (found.severity !== 'fault' || !FROM_SILENCE.has(found.cause)) return found;
  const isUnread = call.isOverlong || call.events.some(mayHideHold);
  if (!isUnread) return found;
  const message = `${found.message} Some of the call's SIP could not be read, and may put it on hold.`;
  return { ...found, severity: 'warning', message };
}

/** A whole answer shows the direction of an offer that is cut. */
function mayHideHold(event: SipEvent): boolean {
  const { isCut, invite, status, description } = event;
  return isCut && !!invite && (status ? isSuccess(event) : !description);
}

function judgeMissingSdp(legs: readonly Leg[]): Finding | undefined {
  if (!legs.some(({ answer }) => answer) || legs.some(({ periods }) => periods.length > 0)) {
    return undefined;
  }
  const message =
    "The capture lacks this call's offer or answer, or cannot read it, so its audio is not judged.";
  return finding('capture-incomplete', 'note', message, []);
}

function judgeMissingResponses({ call }: Context): Finding | undefined {
  if (!lacksResponses(call)) return undefined;
  const message = "The capture has this call's SIP in one direction only, so it is not judged.";
  return finding('capture-incomplete', 'note', message, []);
}
