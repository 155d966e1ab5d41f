import { sameSocket } from '../address.js';
import type { Flow } from './flow.js';
import {
  addRepeat,
  isChallenge,
  isFailure,
  isRequest,
  isSuccess,
  type SipEvent,
  sameTransaction,
} from './sip-event.js';

const MAX_EVENTS = 500;
/** From here on, keep-alives and key presses leave the room to what shapes the call. */
const MAX_MINOR_EVENTS = 100;
const MAJOR_METHODS = new Set(['INVITE', 'ACK', 'BYE', 'CANCEL', 'UPDATE', 'PRACK']);

/** How long after its last packet a call is taken to be over, by its state. */
const QUIET_MS = {
  /** Its last packets of audio are still on their way. */
  ended: 2000,
  /** SIP gives up a transaction after 32 s. */
  ending: 33_000,
  /** Someone may be typing a password. */
  challenged: 120_000,
  ringing: 300_000,
  /** In a capture of SIP alone, nothing shows a call between its answer and its BYE. */
  answered: 4 * 3_600_000,
};

/** The other side of a PBX, as far as this side's diagnosis needs it. */
export interface OtherLeg {
  readonly callId: string;
  /** The PBX's address. */
  readonly host: string;
  readonly flows: ReadonlySet<Flow>;
}

/** All that the capture has under one Call-ID. */
export class Call {
  readonly first: SipEvent;
  readonly events: SipEvent[] = [];
  readonly flows = new Set<Flow>();
  otherLeg: OtherLeg | undefined;
  /** Whether messages were left out. */
  isOverlong = false;
  #state: keyof typeof QUIET_MS;
  #lastSipTime: number;

  constructor(first: SipEvent) {
    this.first = first;
    this.#lastSipTime = first.time;
    this.#state = this.isJoinedLate ? 'answered' : 'ringing';
  }

  /** Whether the capture begins at a re-INVITE. */
  get isJoinedLate(): boolean {
    return this.first.status === undefined && this.first.toTag !== undefined;
  }

  get hasEnded(): boolean {
    return this.#state === 'ended' || this.#state === 'ending';
  }

  /** Whether no more SIP is due. */
  get isComplete(): boolean {
    return this.#state === 'ended';
  }

  get lastTime(): number {
    let time = this.#lastSipTime;
    for (const flow of this.flows) time = Math.max(time, flow.lastTime);
    return time;
  }

  isOverAt(now: number): boolean {
    const since = this.hasEnded ? this.#lastSipTime : this.lastTime;
    const hadAudio = this.#state === 'answered' && this.flows.size > 0;
    return now - since > (hadAudio ? QUIET_MS.answered / 4 : QUIET_MS[this.#state]);
  }

  involves(address: string): boolean {
    return this.first.source.address === address || this.first.destination.address === address;
  }

  /** False for a retransmission, and for what there is no room for. */
  add(event: SipEvent): boolean {
    this.#lastSipTime = event.time;
    const original = this.events.findLast((other) => isSameMessage(other, event));
    if (original) {
      addRepeat(original, event);
      return false;
    }
    const isMajor = MAJOR_METHODS.has(event.method);
    const hasRoom = this.events.length < (isMajor ? MAX_EVENTS : MAX_MINOR_EVENTS);
    if (hasRoom) this.events.push(event);
    else this.isOverlong ||= isMajor;
    this.#advance(event);
    return hasRoom;
  }

  #advance(event: SipEvent): void {
    if (event.method === 'BYE') {
      const isFinal = isSuccess(event) || (isFailure(event) && !isChallenge(event));
      this.#state = isFinal || this.isComplete ? 'ended' : 'ending';
    } else if (event.method === 'INVITE' && this.#state !== 'answered') {
      this.#advanceSetUp(event);
    }
  }

  #advanceSetUp(event: SipEvent): void {
    if (this.events.some(({ method }) => method === 'BYE')) return;
    if (isRequest(event, 'INVITE')) this.#state = 'ringing';
    else if (isSuccess(event)) this.#state = 'answered';
    else if (isFailure(event) && this.#reachesCaller(event)) {
      this.#state = isChallenge(event) ? 'challenged' : 'ended';
    }
  }

  /** A proxy tries other branches when one fails. */
  #reachesCaller(response: SipEvent): boolean {
    const invite = this.events.find((event) => sameTransaction(event, response));
    return invite?.branch === response.branch;
  }
}

function isSameMessage(a: SipEvent, b: SipEvent): boolean {
  return (
    a.status === b.status &&
    sameTransaction(a, b) &&
    // Some agents make a new ACK, with a new branch, for each 200.
    (a.branch === b.branch || a.method === 'ACK') &&
    a.toTag === b.toTag &&
    a.description?.port === b.description?.port &&
    a.description?.address === b.description?.address &&
    sameSocket(a.source, b.source) &&
    sameSocket(a.destination, b.destination)
  );
}
