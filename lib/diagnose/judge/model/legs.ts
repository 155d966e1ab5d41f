import { isPrivate, isPublic, type Socket, sameSocket } from '../../address.js';
import type { Call } from '../../traffic/call.js';
import { socketsOf } from '../../traffic/calls.js';
import type { Flow } from '../../traffic/flow.js';
import { isRequest, type SipEvent } from '../../traffic/sip-event.js';
import type { Party } from '../../types.js';
import { answerIn, authorOf, type Hop } from './hops.js';
import { hasSdp, type Period, periodsOf } from './periods.js';

export interface Side {
  readonly party: Party;
  /** The address that its SIP comes from, as the capture sees it. */
  readonly host: string;
  readonly sent: readonly SipEvent[];
  readonly received: readonly SipEvent[];
  /** Its RTP and RTCP. */
  readonly flows: Flow[];
}

/** Two sides that send audio straight to each other, by their SDP. */
export interface Leg extends Readonly<Record<Party, Side>> {
  /** Early media included. */
  readonly periods: readonly Period[];
  readonly answer: SipEvent | undefined;
  readonly bye: SipEvent | undefined;
  readonly capturedAt: Party | undefined;
}

/** Hops that pass the SDP on unchanged are one leg. A proxy that relays audio makes two. */
export function legsOf(call: Call, hops: readonly Hop[]): Leg[] {
  const answered = hops.filter(({ events }) => answerIn(events));
  const chains: { first: Hop; last: Hop }[] = [];
  for (const hop of answered.length > 0 ? answered : hops) {
    const chain = chains.find(({ last }) => continues(last, hop));
    if (chain) chain.last = hop;
    else chains.push({ first: hop, last: hop });
  }
  const legs = chains.map(({ first, last }) => legOf(call, first, last));
  shareOutFlows(call, legs);
  return legs;
}

/** A router keeps a request's branch, even where its ALG changes the SDP. */
function continues(earlier: Hop, later: Hop): boolean {
  const [a, b] = [earlier, later].map(({ events }) => events.find(hasSdp));
  return !a || !b || a.branch === b.branch || sameSocket(a.description, b.description);
}

function legOf(call: Call, first: Hop, last: Hop): Leg {
  const answer = answerIn(first.events);
  // The other branches of a fork have tags of their own.
  const events = first.events.filter(
    (event) =>
      !answer ||
      !event.toTag ||
      event.time <= answer.time ||
      [event.toTag, event.fromTag].includes(answer.toTag),
  );
  const bye = call.events.find(
    (event) => isRequest(event, 'BYE') && [event.toTag, event.fromTag].includes(answer?.toTag),
  );
  const caller = sideOf(call, first, 'caller');
  const callee = sideOf(call, last, 'callee');
  const periods = periodsOf(events, (event) => authorOf(call, event), bye?.time ?? call.lastTime);
  return { caller, callee, periods, answer, bye, capturedAt: capturingParty(call, caller, callee) };
}

function sideOf(call: Call, hop: Hop, party: Party): Side {
  return {
    party,
    host: hop[party].address,
    sent: hop.events.filter((event) => authorOf(call, event) === party),
    received: hop.events.filter((event) => authorOf(call, event) !== party),
    flows: [],
  };
}

const INITIAL_HOP_LIMITS = [64, 128, 255];

/** Signs that a side is where the capture was taken, the surest first. */
const SIGNS: readonly ((side: Side, call: Call) => boolean)[] = [
  ({ sent }) => sent[0]?.isOutgoing === true,
  ({ host }, { otherLeg }) => host === otherLeg?.host,
  ({ sent }) => INITIAL_HOP_LIMITS.includes(sent[0]?.hopLimit ?? 0),
  ({ host }) => isPrivate(host),
];

function capturingParty(call: Call, caller: Side, callee: Side): Party | undefined {
  const sign = SIGNS.find((shows) => shows(caller, call) !== shows(callee, call));
  return sign && (sign(caller, call) ? 'caller' : 'callee');
}

function shareOutFlows(call: Call, legs: readonly Leg[]): void {
  if (call.flows.size === 0) return;
  const directions = legs.flatMap(({ caller, callee }) => {
    const [atCaller, atCallee] = [fitTo(caller), fitTo(callee)];
    return [
      { sender: caller, from: atCaller, to: atCallee },
      { sender: callee, from: atCallee, to: atCaller },
    ];
  });
  for (const flow of call.flows) {
    const fits = directions.map(({ from, to }) => from(flow.source) + to(flow.destination));
    const best = Math.max(...fits);
    if (best >= NAMED) directions[fits.indexOf(best)]?.sender.flows.push(flow);
  }
}

const NAMED = 3;

/** How likely an endpoint is to be that side's. */
function fitTo({ host, sent }: Side): (socket: Socket) => number {
  const named = sent.flatMap(socketsOf);
  return (socket) =>
    (named.some((other) => sameSocket(other, socket)) ? NAMED : 0) +
    Number(socket.address === host);
}

/** Whether a side's own packets show up twice, before and after the NAT of a capturing router. */
export function isSeenAcrossNat({ flows }: Side): boolean {
  const streamsFrom = (isThere: (address: string) => boolean) =>
    flows.filter(({ source }) => isThere(source.address)).flatMap(({ streams }) => streams);
  const outside = streamsFrom(isPublic);
  return streamsFrom(isPrivate).some(({ ssrc, first }) =>
    outside.some((other) => other.ssrc === ssrc && Math.abs(other.first.time - first.time) < 100),
  );
}
