import { type Socket, sameSocket } from '../../address.js';
import type { Call } from '../../traffic/call.js';
import { isSuccess, type SipEvent } from '../../traffic/sip-event.js';
import type { Party } from '../../types.js';
import { otherParty } from './periods.js';

/** The messages between two neighbours. A capture on a proxy or a router shows several hops. */
export interface Hop extends Readonly<Record<Party, Socket>> {
  readonly events: SipEvent[];
}

export function authorOf(call: Call, event: SipEvent): Party {
  const requester = event.fromTag === call.first.fromTag ? 'caller' : 'callee';
  return event.status ? otherParty(requester) : requester;
}

/** Nearest to the caller first. */
export function hopsOf(call: Call): Hop[] {
  const hops: Hop[] = [];
  for (const event of call.events) {
    const ends = endsOf(call, event);
    const fits = hops.map(
      (hop) => matchScore(hop.caller, ends.caller) + matchScore(hop.callee, ends.callee),
    );
    const best = Math.max(...fits, 0);
    const isFirstInvite =
      event.method === 'INVITE' && !event.status && event.toTag === call.first.toTag;
    const hop = isFirstInvite && best < 2 * EXACT ? undefined : hops[fits.indexOf(best)];
    if (hop) hop.events.push(event);
    else hops.push({ ...ends, events: [event] });
  }
  return hops;
}

/** The 2xx that set up the call. */
export function answerIn(events: readonly SipEvent[]): SipEvent | undefined {
  return events.find((event) => event.method === 'INVITE' && isSuccess(event));
}

function endsOf(call: Call, event: SipEvent): Record<Party, Socket> {
  const { source, destination } = event;
  return authorOf(call, event) === 'caller'
    ? { caller: source, callee: destination }
    : { caller: destination, callee: source };
}

const EXACT = 3;

/** Later messages may use other ports, or bypass a proxy. */
function matchScore(known: Socket, seen: Socket): number {
  if (sameSocket(known, seen)) return EXACT;
  return known.address === seen.address ? EXACT - 1 : 0;
}
