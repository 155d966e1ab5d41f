import type { Endpoint } from '../../../lib/index.js';
import { type Envelope, optionTagsIn, tagOf } from '../../../lib/sip/fields.js';
import { type Header, headersNamed, type SipMessage } from '../../../lib/sip/message.js';
import {
  ackImpliedBy,
  refusal,
  responseTarget,
  withOwnContact,
  withReachableContact,
  withSource,
} from '../../../lib/sip/rewrite.js';
import { Table } from './table.js';
import { T2, TRANSACTION_TIMEOUT } from './timing.js';
import type { Wire } from './wire.js';

/** What sip.js knows of the call that a request belongs to. */
export interface Calls {
  has(request: Envelope): boolean;
  /** We have answered the call, and the caller's ACK has not arrived. */
  awaitsAck(request: Envelope): boolean;
  /** The caller knows of the call, and we have not answered it. */
  isRinging(request: Envelope): boolean;
  /** Answers the call's INVITE with 487. */
  stopRinging(request: Envelope): void;
  /** Hangs up if this 2xx to a re-INVITE still has no ACK. */
  endIfUnacknowledged(response: Envelope): void;
  supports(optionTag: string): boolean;
}

interface ServerTransaction {
  readonly peer: Endpoint;
  /** Our endpoint for the latest response. Each waits for the one before, which keeps the order. */
  own?: Promise<Endpoint>;
  /** What a repeat of the request gets. */
  response?: SipMessage | undefined;
  stopResending?: () => void;
}

/** Requests that wait for their final response: in practice, calls that are ringing. */
const MOST_OPEN = 256;
const MOST_REMEMBERED = 4096;
/** The requests whose Contact says where the rest of a dialog goes. */
const SETS_TARGET = ['INVITE', 'SUBSCRIBE', 'NOTIFY'];

/** What sip.js's server transactions lack over UDP: timers G, I and J, and a peer to answer. */
export class ServerTransactions {
  // sip.js repeats a provisional response every minute, which keeps its entry here.
  readonly #open = new Table<ServerTransaction>({ capacity: MOST_OPEN, lifetime: 300_000 });
  readonly #answered = new Table<ServerTransaction>({
    capacity: MOST_REMEMBERED,
    lifetime: TRANSACTION_TIMEOUT,
  });
  /** The sequence number of each call's last accepted INVITE, while sip.js may await its ACK. */
  readonly #accepted = new Table<number>({
    capacity: MOST_REMEMBERED,
    lifetime: 2 * TRANSACTION_TIMEOUT,
  });
  readonly #wire: Wire;
  readonly #calls: Calls;

  constructor(wire: Wire, calls: Calls) {
    this.#wire = wire;
    this.#calls = calls;
  }

  receive(request: Envelope, source: Endpoint): void {
    const key = keyOf(request);
    const known = this.#open.get(key) ?? this.#answered.get(key);
    if (request.method === 'ACK') {
      // Only the ACK for a failure belongs to the transaction, but sip.js waits for both kinds.
      known?.stopResending?.();
      this.#wire.deliver(request);
    } else if (known) {
      if (known.response) this.#wire.send(known.response, known.peer);
    } else {
      this.#admit(key, request, source);
    }
  }

  /** Answers without keeping anything, so that bad requests cannot crowd out good ones. */
  refuse(request: Envelope, source: Endpoint, status: string, ...extra: Header[]): void {
    if (request.method === 'ACK') return;
    const peer = responseTarget(request.via, source);
    this.#wire.send(refusal(withSource(request, source), status, ...extra), peer);
  }

  /** Sends a response of sip.js's, and returns where it went. */
  async respond(response: Envelope): Promise<Endpoint | undefined> {
    const { method, status = 0 } = response;
    const key = keyOf(response);
    const open = this.#open.get(key);
    const transaction = open ?? this.#answered.get(key);
    if (!transaction) return undefined;
    const isAccepted = method === 'INVITE' && status >= 200 && status < 300;
    if (open) this.#advance(key, open, status);
    if (open && isAccepted) {
      this.#accepted.set(callOf(response), response.sequence);
      // RFC 3261 §14.2. sip.js does this for a first INVITE, but waits for ever after a later one.
      this.#wire.deadlines.set(() => this.#calls.endIfUnacknowledged(response));
    }

    const current = (): Promise<Endpoint> => this.#wire.ownEndpoint(transaction.peer);
    transaction.own = Promise.resolve(transaction.own).then(current);
    const message = withOwnContact(response, await transaction.own);
    // sip.js repeats a 2xx by itself, and RFC 6026 has a repeated INVITE absorbed meanwhile.
    transaction.response = isAccepted ? undefined : message;
    this.#wire.send(message, transaction.peer);
    if (open && method === 'INVITE' && status >= 300) this.#repeatUntilAck(open, message);
    return transaction.peer;
  }

  #admit(key: string, request: Envelope, source: Endpoint): void {
    const isInvite = request.method === 'INVITE';
    const isNew = !tagOf(request, 'To') && request.method !== 'CANCEL';
    const unsupported = this.#unsupportedIn(request);
    if (unsupported) {
      this.refuse(request, source, '420 Bad Extension', {
        name: 'Unsupported',
        value: unsupported,
      });
    } else if (isNew && this.#open.isFull) {
      this.refuse(request, source, '503 Service Unavailable');
    } else if (isNew && isInvite && this.#calls.has(request)) {
      // sip.js would put the second call in the place of the first, and never end that one.
      this.refuse(request, source, '482 Loop Detected');
    } else if (!(isInvite && this.#calls.awaitsAck(request))) {
      // A re-INVITE that overtakes the ACK makes sip.js lose a timer, so we wait for its repeat.
      this.#begin(key, request, source);
    }
  }

  /** RFC 3261 §8.2.2.3, which sip.js leaves out. */
  #unsupportedIn(request: Envelope): string {
    if (request.method === 'CANCEL') return '';
    const required = optionTagsIn(headersNamed(request, 'Require').map(({ value }) => value));
    return required.filter((tag) => !this.#calls.supports(tag)).join(',');
  }

  #begin(key: string, request: Envelope, source: Endpoint): void {
    const peer = responseTarget(request.via, source);
    this.#open.set(key, { peer });
    if (request.method === 'BYE') this.#implyAck(request);
    const stamped = withSource(request, source);
    const setsTarget = SETS_TARGET.includes(request.method);
    const wasRinging = request.method === 'BYE' && this.#calls.isRinging(request);
    const isTaken = this.#wire.deliver(setsTarget ? withReachableContact(stamped, peer) : stamped);
    // RFC 3261 §15.1.2: sip.js lets a BYE end an early dialog, but leaves its INVITE unanswered.
    if (wasRinging && !this.#calls.isRinging(request)) this.#calls.stopRinging(request);
    if (isTaken || !this.#open.get(key)) return;
    this.#open.delete(key);
    this.refuse(request, source, '500 Server Internal Error');
  }

  /**
   * If the ACK is lost and the BYE arrives, sip.js still waits for the ACK. After 32 s it hangs up
   * the finished call again, and throws from a timer. It ignores an ACK too many.
   */
  #implyAck(bye: Envelope): void {
    const sequence = this.#accepted.get(callOf(bye));
    if (sequence !== undefined) this.#wire.deliver(ackImpliedBy(bye, sequence));
  }

  #advance(key: string, transaction: ServerTransaction, status: number): void {
    this.#open.delete(key);
    (status < 200 ? this.#open : this.#answered).set(key, transaction);
  }

  #repeatUntilAck(transaction: ServerTransaction, response: SipMessage): void {
    const { retransmissions } = this.#wire;
    if (retransmissions.count >= MOST_OPEN) return;
    transaction.stopResending = retransmissions.start(T2, () =>
      this.#wire.send(response, transaction.peer),
    );
  }
}

function keyOf({ branch, callId, sequence, method }: Envelope): string {
  return `${branch} ${callId} ${sequence} ${method === 'ACK' ? 'INVITE' : method}`;
}

function callOf(message: Envelope): string {
  return `${message.callId} ${tagOf(message, 'From')}`;
}
