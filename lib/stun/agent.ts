import { messageOf } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';
import type { PacketSender } from '../transport/packet-path.js';
import { decode } from '../wire/decode.js';
import { type EncodeOptions, encode } from '../wire/encode.js';
import type { StunMessage } from '../wire/message.js';
import type { Answer, Responder, Site } from './responder.js';
import { emptyStats, type StunStats } from './stats.js';
import { isTracing, type TracedPacket, trace } from './trace.js';
import type { Reply, Transaction, Transactions } from './transactions.js';

/** A transport that knows its own endpoint, once it has one. */
export interface Link extends PacketSender {
  readonly local: Endpoint | undefined;
}

export interface StunAgentOptions {
  /** Without a table, responses are dropped. Sockets may share one. */
  readonly transactions?: Transactions | undefined;
  /** Without a responder, requests are dropped. */
  readonly responder?: Pick<Responder, 'answer'> | undefined;
  readonly site?: Site | undefined;
  /** The agent that sends an answer, where CHANGE-REQUEST makes that another. */
  readonly senderOf?: ((answer: Answer) => StunAgent) | undefined;
  /** Counters to add to; sockets may share them. */
  readonly stats?: StunStats | undefined;
}

/** STUN on one transport, without I/O of its own: every packet in or out passes through here. */
export class StunAgent {
  readonly stats: StunStats;
  readonly #link: Link;
  readonly #options: StunAgentOptions;

  constructor(link: Link, options: StunAgentOptions) {
    this.#link = link;
    this.#options = options;
    this.stats = options.stats ?? emptyStats();
  }

  /** Acts on a packet that arrived. Returns its message, unless it is malformed. */
  receive(packet: Uint8Array, from: Endpoint): StunMessage | undefined {
    const result = decode(packet);
    if (!result.ok) {
      this.#arrived(packet, from, undefined, result.reason);
      return undefined;
    }
    const { message } = result;
    if (message.class === 'request') this.#serve(message, packet, from);
    else if (message.class === 'indication') this.#arrived(packet, from, message, undefined);
    else this.#settle(message, packet, from);
    return message;
  }

  async transact(transaction: Transaction, encoding?: EncodeOptions): Promise<Reply> {
    const { transactions } = this.#options;
    if (!transactions) throw new TypeError('an agent needs a transaction table to make requests');
    const { request, to } = transaction;
    const packet = encode(request, encoding);
    return transactions.run(transaction, (retry, onError) => {
      this.stats[retry > 0 ? 'retransmissions' : 'requestsSent']++;
      this.#trace('out', packet, to, request, retry > 0 ? { retry } : undefined);
      this.#link.send(packet, to, onError);
    });
  }

  /** Sends once, and waits for nothing. */
  send(message: StunMessage, packet: Uint8Array, to: Endpoint): void {
    if (message.class === 'request') this.stats.requestsSent++;
    else if (message.class !== 'indication') this.stats.responsesSent++;
    this.#trace('out', packet, to, message);
    this.#link.send(packet, to);
  }

  #serve(request: StunMessage, packet: Uint8Array, from: Endpoint): void {
    const { responder, site, senderOf } = this.#options;
    this.stats.requestsReceived++;
    if (!responder || from.port === 0) {
      const why = responder ? 'source port 0 cannot be answered' : 'this socket answers no request';
      this.#arrived(packet, from, request, why);
      return;
    }
    let answer: Answer;
    try {
      answer = responder.answer(request, packet, from, site);
    } catch (error) {
      // Whatever the cause, a stranger's packet must not end the host.
      this.#arrived(packet, from, request, `no answer could be made: ${messageOf(error)}`);
      return;
    }
    this.#arrived(packet, from, request, undefined);
    (senderOf?.(answer) ?? this).send(answer.message, answer.packet, answer.to);
  }

  #settle(message: StunMessage, packet: Uint8Array, from: Endpoint): void {
    const { transactions } = this.#options;
    const dropped = transactions
      ? transactions.settle({ message, packet, from, local: this.#link.local })
      : 'this socket makes no request';
    if (!dropped) this.stats.responsesReceived++;
    this.#arrived(packet, from, message, dropped);
  }

  #arrived(
    packet: Uint8Array,
    from: Endpoint,
    message: StunMessage | undefined,
    dropped: string | undefined,
  ): void {
    if (dropped) this.stats.dropped++;
    this.#trace('in', packet, from, message, dropped ? { dropped } : undefined);
  }

  #trace(
    direction: TracedPacket['direction'],
    packet: Uint8Array,
    peer: Endpoint,
    message: StunMessage | undefined,
    note?: Pick<TracedPacket, 'retry' | 'dropped'>,
  ): void {
    if (isTracing()) trace({ direction, peer, local: this.#link.local, packet, message, ...note });
  }
}
