import type { Description } from '../../traffic/description.js';
import { isFailure, type SipEvent, sameTransaction } from '../../traffic/sip-event.js';
import type { Party } from '../../types.js';

export type SdpEvent = SipEvent & { readonly description: Description };

/** A time in which one offer and its answer held. */
export interface Period extends Readonly<Record<Party, SdpEvent>> {
  readonly start: number;
  readonly end: number;
  /** Whether it begins with the call's answer. */
  readonly isFirst?: boolean;
}

const OFFER_METHODS = new Set(['INVITE', 'UPDATE', 'PRACK', 'ACK']);

export const otherParty = (party: Party): Party => (party === 'caller' ? 'callee' : 'caller');

export const hasSdp = (event: SipEvent): event is SdpEvent =>
  event.description !== undefined && OFFER_METHODS.has(event.method) && !isFailure(event);

/** Follows offers and answers (RFC 3264). A refresh that changes nothing starts no new period. */
export function periodsOf(
  events: readonly SipEvent[],
  authorOf: (event: SipEvent) => Party,
  end: number,
): Period[] {
  const periods: Period[] = [];
  let offer: SdpEvent | undefined;
  for (const event of events) {
    if (offer && isFailure(event) && sameTransaction(event, offer)) offer = undefined;
    if (!hasSdp(event)) continue;
    if (!offer || !answers(event, offer, authorOf)) {
      offer = event;
      continue;
    }
    const [caller, callee] = authorOf(event) === 'caller' ? [event, offer] : [offer, event];
    append(periods, { start: event.time, end, caller, callee });
  }
  return periods;
}

function append(periods: Period[], next: Period): void {
  const last = periods.at(-1);
  if (last && isSame(last.caller, next.caller) && isSame(last.callee, next.callee)) return;
  if (last) periods[periods.length - 1] = { ...last, end: Math.min(next.start, last.end) };
  periods.push(next);
}

function answers(event: SipEvent, offer: SipEvent, authorOf: (event: SipEvent) => Party): boolean {
  if (authorOf(event) === authorOf(offer)) return false;
  if (event.status) return true;
  return offer.status !== undefined && (event.method === 'ACK' || event.method === 'PRACK');
}

function isSame({ description: a }: SdpEvent, { description: b }: SdpEvent): boolean {
  return (
    a.address === b.address && a.port === b.port && a.direction === b.direction && a.kind === b.kind
  );
}

/** Whether audio is due both ways. On hold, even the side that may send need not. */
export function isTwoWay({ caller, callee }: Period): boolean {
  return [caller, callee].every(
    ({ description: { kind, port, direction } }) =>
      kind === 'audio' && port !== 0 && direction === 'sendrecv',
  );
}

export function usesIce({ caller, callee }: Period): boolean {
  return !!caller.description.iceUfrag && !!callee.description.iceUfrag;
}
