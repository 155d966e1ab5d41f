import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { splitNameAddress } from '../../sip/fields.js';
import type { Socket } from '../address.js';
import { Call } from './call.js';
import type { Flows } from './flows.js';
import { isRequest, type SipEvent } from './sip-event.js';

export const MAX_OPEN_CALLS = 10_000;
/** Stragglers of a call that is over must not begin a new one. */
const FINISHED_LIMITS = { capacity: 2048, lifetime: 64_000 };
/** A PBX may play a menu before it dials on. */
const INCOMING_LIMITS = { capacity: 2048, lifetime: 120_000 };

/** The calls under way. Each is handed on once it is over, and then forgotten. */
export class Calls {
  /** How many were handed on early, for want of room. */
  cutShort = 0;
  readonly #open = new Map<string, Call>();
  /** The CSeq of each one's first INVITE. */
  readonly #finished: ExpiringMap<number>;
  /** The Call-ID of the latest call to each host, by the user who calls and by the one called. */
  readonly #incoming: ExpiringMap<string>;
  readonly #flows: Flows;
  readonly #onCall: (call: Call) => void;

  constructor(clock: Pick<Clock, 'now'>, flows: Flows, onCall: (call: Call) => void) {
    this.#finished = new ExpiringMap(clock, FINISHED_LIMITS);
    this.#incoming = new ExpiringMap(clock, INCOMING_LIMITS);
    this.#flows = flows;
    this.#onCall = onCall;
  }

  get size(): number {
    return this.#open.size;
  }

  /** False if the message is not part of a call. */
  add(event: SipEvent): boolean {
    let call = this.#open.get(event.callId);
    if (!call) {
      const finishedAt = this.#finished.get(event.callId);
      const isRetry = isRequest(event, 'INVITE') && !event.toTag && event.sequence !== finishedAt;
      if (finishedAt !== undefined && !isRetry) return true;
      if (event.method !== 'INVITE') return false;
      call = this.#begin(event);
    }
    if (call.add(event)) for (const socket of socketsOf(event)) this.#flows.claim(socket, call);
    return true;
  }

  finishWhere(isOver: (call: Call) => boolean): void {
    for (const call of this.#open.values()) if (isOver(call)) this.#finish(call);
  }

  #begin(invite: SipEvent): Call {
    if (this.#open.size >= MAX_OPEN_CALLS) this.#makeRoom();
    const call = new Call(invite);
    this.#open.set(invite.callId, call);
    if (invite.status === undefined && !call.isJoinedLate) this.#linkLegs(call);
    return call;
  }

  #makeRoom(): void {
    const idlest = [...this.#open.values()].sort((a, b) => a.lastTime - b.lastTime);
    for (const call of idlest.slice(0, MAX_OPEN_CALLS / 10)) {
      if (!call.hasEnded) this.cutShort++;
      this.#finish(call);
    }
  }

  /** A PBX gives its second leg a new Call-ID, but keeps the caller's user or the callee's. */
  #linkLegs(call: Call): void {
    const { source, destination, invite, callId } = call.first;
    const users = [`from ${userOf(invite?.from)}`, `to ${userOf(invite?.to)}`];
    const incoming = users
      .map((user) => this.#open.get(this.#incoming.get(`${source.address} ${user}`) ?? ''))
      .find((other) => other && !other.hasEnded);
    if (incoming) {
      const host = source.address;
      call.otherLeg = { callId: incoming.first.callId, host, flows: incoming.flows };
      incoming.otherLeg = { callId, host, flows: call.flows };
    }
    if (source.address === destination.address) return;
    for (const user of users) this.#incoming.set(`${destination.address} ${user}`, callId);
  }

  #finish(call: Call): void {
    this.#open.delete(call.first.callId);
    this.#finished.set(call.first.callId, call.first.sequence);
    this.#flows.release(call);
    this.#onCall(call);
  }
}

function userOf(nameAddress = ''): string {
  return splitNameAddress(nameAddress).address.replace(/[@;].*/s, '');
}

/** Where the audio of an SDP's author may show up. Behind a NAT, that is not what the SDP says. */
export function socketsOf({ description, source }: SipEvent): Socket[] {
  if (!description?.port) return [];
  const { address, port, rtcpPort, candidates } = description;
  const addresses = address === source.address ? [address] : [address, source.address];
  const own = addresses.flatMap((address) => [
    { address, port },
    { address, port: rtcpPort },
  ]);
  return [...own, ...candidates];
}
