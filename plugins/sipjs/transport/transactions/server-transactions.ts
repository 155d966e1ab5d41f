import { ExpiringMap } from '../../../../lib/base/expiring-map.js';
import { SerialQueue } from '../../../../lib/base/serial-queue.js';
import { type Envelope, optionTagsIn, tagOf } from '../../../../lib/sip/fields.js';
import { type Header, header, headersNamed, type SipMessage } from '../../../../lib/sip/message.js';
import {
  ackImpliedBy,
  needsSipsContact,
  refusal,
  withOwnContact,
  withSource,
} from '../../../../lib/sip/rewrite.js';
import type { SipFlow } from '../flow.js';
import { T2, TRANSACTION_TIMEOUT_MS } from '../timers.js';
import type { TransactionContext } from './context.js';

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
  readonly isSips: boolean;
  /** Each response waits for our endpoint, and must not overtake the one before. */
  readonly responses: SerialQueue;
  /** What a repeat of the request gets. */
  response?: SipMessage | undefined;
  stopResending?: () => void;
}

/**
 * Requests that wait for their final response: in practice, calls that are ringing. Each kind has
 * a table of its own, so that strangers cannot lock the provider out, nor new calls a BYE.
 */
const MAX_OPEN = { provider: 256, stranger: 256, inDialog: 4096 };
const MAX_COMPLETED = 4096;
/** sip.js repeats a provisional response every minute, which keeps its entry. */
const OPEN_LIFETIME_MS = 300_000;
const MAX_RETRANSMITTING = 512;

type Table = ExpiringMap<ServerTransaction>;

/** What sip.js's server transactions lack: timers G, I and J, and a peer to answer. */
export class ServerTransactions {
  readonly #proceeding: Record<keyof typeof MAX_OPEN, Table>;
  readonly #completed: Table;
  /** The sequence number of each call's last accepted INVITE, while sip.js may await its ACK. */
  readonly #accepted: ExpiringMap<number>;
  readonly #context: TransactionContext;
  readonly #calls: Calls;

  constructor(context: TransactionContext, calls: Calls) {
    this.#context = context;
    this.#calls = calls;
    const [{ clock }, capacity] = [context, MAX_COMPLETED];
    const table = (capacity: number): Table =>
      new ExpiringMap(clock, { capacity, lifetime: OPEN_LIFETIME_MS });
    const { provider, stranger, inDialog } = MAX_OPEN;
    this.#proceeding = {
      provider: table(provider),
      stranger: table(stranger),
      inDialog: table(inDialog),
    };
    this.#completed = new ExpiringMap(clock, { capacity, lifetime: TRANSACTION_TIMEOUT_MS });
    this.#accepted = new ExpiringMap(clock, { capacity, lifetime: 2 * TRANSACTION_TIMEOUT_MS });
  }

  receive(request: Envelope, source: SipFlow, isFromProvider: boolean): void {
    const key = keyOf(request);
    const known = (this.#openTableOf(key) ?? this.#completed).get(key);
    if (request.method === 'ACK') {
      // Only the ACK for a failure belongs to the transaction, but sip.js waits for both kinds.
      known?.stopResending?.();
      this.#context.deliver(request, isFromProvider);
    } else if (known) {
      if (known.response) this.#context.send(known.response, known.flow);
    } else {
      this.#admit(request, source, isFromProvider);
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
    const open = this.#openTableOf(key);
    const transaction = (open ?? this.#completed).get(key);
    if (!transaction) return undefined;
    const isAccepted = method === 'INVITE' && status >= 200 && status < 300;
    open?.delete(key);
    // RFC 3261 §17.2.2: on a connection, nothing but an INVITE's 2xx is ever repeated.
    const isOver = status >= 200 && transaction.flow.reliable && method !== 'INVITE';
    if (open && !isOver) (status < 200 ? open : this.#completed).set(key, transaction);
    if (open && isAccepted) {
      this.#accepted.set(callOf(response), response.sequence);
      // RFC 3261 §14.2. sip.js does this for a first INVITE, but waits for ever after a later one.
      this.#context.timers.after(TRANSACTION_TIMEOUT_MS, () =>
        this.#calls.endIfUnacknowledged(response),
      );
    }

    const { flow, isSips, responses } = transaction;
    const source = header(response, 'Contact') ? 'contactEndpoint' : 'ownEndpoint';
    const endpoint = await responses.run(() => this.#context[source](flow));
    const message = withOwnContact(response, { protocol: flow.protocol, endpoint }, isSips);
    // sip.js repeats a 2xx by itself, and RFC 6026 has a repeated INVITE absorbed meanwhile.
    transaction.response = isAccepted ? undefined : message;
    this.#context.send(message, flow);
    if (open && method === 'INVITE' && status >= 300) this.#repeatUntilAck(transaction, message);
    return flow;
  }

  #openTableOf(key: string): Table | undefined {
    return Object.values(this.#proceeding).find((table) => table.get(key));
  }

  #admit(request: Envelope, source: SipFlow, isFromProvider: boolean): void {
    const isInvite = request.method === 'INVITE';
    const isNew = !tagOf(request, 'To') && request.method !== 'CANCEL';
    const caller = isFromProvider ? 'provider' : 'stranger';
    const table = this.#proceeding[isNew ? caller : 'inDialog'];
    const unsupported = this.#unsupportedIn(request);
    if (unsupported) {
      this.refuse(request, source, '420 Bad Extension', {
        name: 'Unsupported',
        value: unsupported,
      });
    } else if (table.isFull) {
      this.refuse(request, source, '503 Service Unavailable');
    } else if (isNew && isInvite && this.#calls.has(request)) {
      // sip.js would put the second call in the place of the first, and never end that one.
      this.refuse(request, source, '482 Loop Detected');
    } else if (!(isInvite && this.#calls.awaitsAck(request))) {
      this.#begin(table, request, source, isFromProvider);
    } else if (source.reliable && this.#context.timers.retransmissions < MAX_RETRANSMITTING) {
      // A re-INVITE that overtakes the ACK makes sip.js lose a timer, so it waits for its repeat.
      // On a connection the peer sends none.
      const stop = this.#context.timers.retransmit(T2, () => {
        if (this.#calls.awaitsAck(request)) return;
        stop();
        this.receive(request, source, isFromProvider);
      });
    }
  }

  /** RFC 3261 §8.2.2.3, which sip.js leaves out. */
  #unsupportedIn(request: Envelope): string {
    if (request.method === 'CANCEL') return '';
    const required = optionTagsIn(headersNamed(request, 'Require').map(({ value }) => value));
    return required.filter((tag) => !this.#calls.supports(tag)).join(',');
  }

  #begin(table: Table, request: Envelope, source: SipFlow, isFromProvider: boolean): void {
    const key = keyOf(request);
    const flow = source.replyFlow(request.via);
    table.set(key, { flow, isSips: needsSipsContact(request), responses: new SerialQueue() });
    if (request.method === 'BYE' && this.#calls.awaitsAck(request)) this.#implyAck(request);
    const wasRinging = request.method === 'BYE' && this.#calls.isRinging(request);
    const isTaken = this.#context.deliver(withSource(request, source.remote), isFromProvider);
    // RFC 3261 §15.1.2: sip.js lets a BYE end an early dialog, but leaves its INVITE unanswered.
    if (wasRinging && !this.#calls.isRinging(request)) this.#calls.stopRinging(request);
    if (isTaken || !table.get(key)) return;
    table.delete(key);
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

  #repeatUntilAck(transaction: ServerTransaction, response: SipMessage): void {
    const { timers } = this.#context;
    if (transaction.flow.reliable || timers.retransmissions >= MAX_RETRANSMITTING) return;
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
