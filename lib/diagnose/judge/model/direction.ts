import { isPrivate } from '../../address.js';
import type { Flow } from '../../traffic/flow.js';
import type { Heard, RtpStream } from '../../traffic/rtp-stream.js';
import type { Party } from '../../types.js';
import { isSeenAcrossNat, type Leg, type Side } from './legs.js';
import { otherParty } from './periods.js';

/** A stream, and the flow that it is in. */
export interface Track {
  readonly flow: Flow;
  readonly stream: RtpStream;
}

export interface LastHeard extends Track {
  readonly heard: Heard;
}

/** The audio from one side of a leg to the other. */
export interface Direction {
  readonly leg: Leg;
  readonly sender: Side;
  readonly receiver: Side;
  readonly tracks: readonly Track[];
  /** What reached a capturing router, which did not pass it on. */
  readonly undelivered: readonly Track[];
}

export function tracksOf(flows: Iterable<Flow>): Track[] {
  return [...flows].flatMap((flow) => flow.streams.map((stream) => ({ flow, stream })));
}

export function directionOf(leg: Leg, party: Party): Direction {
  const [sender, receiver] = [leg[party], leg[otherParty(party)]];
  const all = tracksOf(sender.flows);
  // On a router, only the copy on the LAN counts.
  const [isOut, isIn] = [isSeenAcrossNat(sender), isSeenAcrossNat(receiver)];
  const wasTranslated = all.some(({ flow }) => !isPrivate(flow.destination.address));
  const tracks = all.filter(
    ({ flow }) =>
      (!isOut || isPrivate(flow.source.address)) &&
      (!isIn || (wasTranslated && isPrivate(flow.destination.address))),
  );
  return { leg, sender, receiver, tracks, undelivered: tracks.length === 0 ? all : [] };
}

/** The latest packet by that time. */
export function lastHeardBy(tracks: readonly Track[], time: number): LastHeard | undefined {
  let latest: LastHeard | undefined;
  for (const { flow, stream } of tracks) {
    const heard = stream.lastHeardBy(time);
    if (heard && (!latest || heard.time >= latest.heard.time)) latest = { flow, stream, heard };
  }
  return latest;
}

export function firstTimeOf(tracks: readonly Track[]): number {
  return Math.min(...tracks.map(({ stream }) => stream.first.time));
}

export function total(tracks: readonly Track[], count: (stream: RtpStream) => number): number {
  return tracks.reduce((sum, { stream }) => sum + count(stream), 0);
}
