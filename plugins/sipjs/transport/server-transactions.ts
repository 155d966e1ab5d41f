import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { Endpoint } from '../../../lib/index.js';
import { type Envelope, optionTagsIn, tagOf } from '../../../lib/sip/fields.js';
import { type Header, headersNamed, type SipMessage } from '../../../lib/sip/message.js';
import {
  ackImpliedBy,
  refusal,
  withOwnContact,
  withReachableContact,
  withSource,
} from '../../../lib/sip/rewrite.js';
import type { SipFlow } from './flow.js';
import { T2, TRANSACTION_TIMEOUT_MS } from './timers.js';
import type { TransactionContext } from './transaction-context.js';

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
  readonly flow: SipFlow;
  /** Our endpoint for the latest response. Each waits for the one before, which keeps the order. */
  own?: Promise<Endpoint>;
  /** What a repeat of the request gets. */
  response?: SipMessage | undefined;
  stopResending?: () => void;
}

/** Requests that wait for their final response: in practice, calls that are ringing. */
const MAX_OPEN = 256;
const MAX_COMPLETED = 4096;
/** The requests whose Contact says where the rest of a dialog goes. */
const SETS_TARGET = ['INVITE', 'SUBSCRIBE', 'NOTIFY'];

/** What sip.js's server transactions lack: timers G, I and J, and a peer to answer. */
export class ServerTransactions {
  readonly #proceeding: ExpiringMap<ServerTransaction>;
  readonly #completed: ExpiringMap<ServerTransaction>;
  /** The sequence number of each call's last accepted INVITE, while sip.js may await its ACK. */
  readonly #accepted: ExpiringMap<number>;
  readonly #context: TransactionContext;
  readonly #calls: Calls;

  constructor(context: TransactionContext, calls: Calls) {
    this.#context = context;
    this.#calls = calls;
    const [{ clock }, capacity] = [context, MAX_COMPLETED];
    // sip.js repeats a provisional response every minute, which keeps its entry here.
    this.#proceeding = new ExpiringMap(clock, { capacity: MAX_OPEN, lifetime: 300_000 });
    this.#completed = new ExpiringMap(clock, { capacity, lifetime: TRANSACTION_TIMEOUT_MS });
    this.#accepted = new ExpiringMap(clock, { capacity, lifetime: 2 * TRANSACTION_TIMEOUT_MS });
  }

  receive(request: Envelope, source: SipFlow): void {
    const key = keyOf(request);
    const known = this.#proceeding.get(key) ?? this.#completed.get(key);
    if (request.method === 'ACK') {
      // Only the ACK for a failure belongs to the transaction, but sip.js waits for both kinds.
      known?.stopResending?.();
      this.#context.deliver(request);
    } else if (known) {
      if (known.response) this.#context.send(known.response, known.flow);
    } else {
      this.#admit(key, request, source);
    }
  }

  /** Answers without keeping anything, so that bad requests cannot crowd out good ones. */
  refuse(request: Envelope, source: SipFlow, status: string, ...extra: Header[]): void {
    if (request.method === 'ACK') return;
    const flow = source.replyFlow(request.via);
    this.#context.send(refusal(withSource(request, source.remote), status, ...extra), flow);
  }

  /** Sends a response of sip.js's, and returns where it went. */
  async respond(response: Envelope): Promise<SipFlow | undefined> {
    const { method, status = 0 } = response;
    const key = keyOf(response);
    const open = this.#proceeding.get(key);
    const transaction = open ?? this.#completed.get(key);
    if (!transaction) return undefined;
    const isAccepted = method === 'INVITE' && status >= 200 && status < 300;
    if (open) this.#advance(key, open, status);
    if (open && isAccepted) {
      this.#accepted.set(callOf(response), response.sequence);
      // RFC 3261 §14.2. sip.js does this for a first INVITE, but waits for ever after a later one.
      this.#context.timers.onTimeout(() => this.#calls.endIfUnacknowledged(response));
    }

    const current = (): Promise<Endpoint> => this.#context.ownEndpoint(transaction.flow);
    transaction.own = Promise.resolve(transaction.own).then(current);
    const message = withOwnContact(response, await transaction.own);
    // sip.js repeats a 2xx by itself, and RFC 6026 has a repeated INVITE absorbed meanwhile.
    transaction.response = isAccepted ? undefined : message;
    this.#context.send(message, transaction.flow);
    if (open && method === 'INVITE' && status >= 300) this.#repeatUntilAck(open, message);
    return transaction.flow;
  }

  #admit(key: string, request: Envelope, source: SipFlow): void {
    const isInvite = request.method === 'INVITE';
    const isNew = !tagOf(request, 'To') && request.method !== 'CANCEL';
    const unsupported = this.#unsupportedIn(request);
    if (unsupported) {
      this.refuse(request, source, '420 Bad Extension', {
        name: 'Unsupported',
        value: unsupported,
      });
    } else if (isNew && this.#proceeding.isFull) {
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

  #begin(key: string, request: Envelope, source: SipFlow): void {
    const flow = source.replyFlow(request.via);
    this.#proceeding.set(key, { flow });
    if (request.method === 'BYE') this.#implyAck(request);
    const stamped = withSource(request, source.remote);
    const setsTarget = SETS_TARGET.includes(request.method);
    const wasRinging = request.method === 'BYE' && this.#calls.isRinging(request);
    const isTaken = this.#context.deliver(
      setsTarget ? withReachableContact(stamped, flow.remote) : stamped,
    );
    // RFC 3261 §15.1.2: sip.js lets a BYE end an early dialog, but leaves its INVITE unanswered.
    if (wasRinging && !this.#calls.isRinging(request)) this.#calls.stopRinging(request);
    if (isTaken || !this.#proceeding.get(key)) return;
    this.#proceeding.delete(key);
    this.refuse(request, source, '500 Server Internal Error');
  }

  /**
   * If the ACK is lost and the BYE arrives, sip.js still waits for the ACK. After 32 s it hangs up
   * the finished call again, and throws from a timer. It ignores an ACK too many.
   */
  #implyAck(bye: Envelope): void {
    const sequence = this.#accepted.get(callOf(bye));
    if (sequence !== undefined) this.#context.deliver(ackImpliedBy(bye, sequence));
  }

  #advance(key: string, transaction: ServerTransaction, status: number): void {
    this.#proceeding.delete(key);
    (status < 200 ? this.#proceeding : this.#completed).set(key, transaction);
  }

  #repeatUntilAck(transaction: ServerTransaction, response: SipMessage): void {
    const { timers } = this.#context;
    if (timers.retransmissions >= MAX_OPEN) return;
    transaction.stopResending = timers.retransmit(T2, () =>
      this.#context.send(response, transaction.flow),
    );
  }
}

function keyOf({ branch, callId, sequence, method }: Envelope): string {
  return `${branch} ${callId} ${sequence} ${method === 'ACK' ? 'INVITE' : method}`;
}

function callOf(message: Envelope): string {
  return `${message.callId} ${tagOf(message, 'From')}`;
}
