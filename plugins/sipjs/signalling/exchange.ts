import { type Endpoint, formatEndpoint, type Logger, printable } from '../../../lib/index.js';
import { type Envelope, envelopeOf } from '../../../lib/sip/fields.js';
import { formatMessage, header, parseMessage, type SipMessage } from '../../../lib/sip/message.js';
import { addressedTo } from '../../../lib/sip/rewrite.js';
import type { ResponseListener } from './client-transaction.js';
import { ClientTransactions } from './client-transactions.js';
import { closed, invalid } from './errors.js';
import type { Router } from './router.js';
import { faultOf, readWithinLimits } from './screen.js';
import { type Calls, ServerTransactions } from './server-transactions.js';
import { Table } from './table.js';
import { Deadlines, Retransmissions, TRANSACTION_TIMEOUT } from './timing.js';
import type { Whereabouts, Wire } from './wire.js';

export interface ExchangeOptions {
  readonly send: (packet: string, to: Endpoint) => Promise<Error | undefined>;
  /** Our own SIP URI. */
  readonly uri: string;
  readonly calls: Calls;
  readonly router: Router;
  readonly whereabouts: Whereabouts;
  readonly logger?: Logger | undefined;
}

export interface Watcher {
  readonly onResponse: ResponseListener;
  readonly onFailure: (error: unknown) => void;
}

/** RFC 5626's ping. Over UDP nothing answers it, and every SIP stack ignores it. */
const PING = '\r\n\r\n';

/** Stands between the socket and sip.js, and makes UDP look like the connection that it expects. */
export class Exchange {
  /** Where received messages go. */
  onMessage: ((message: string) => void) | undefined;
  /** Who wants to follow the requests with a Call-ID. */
  readonly watchers = new Map<string, Watcher>();
  /** By Call-ID, why a request has lately had nowhere to go. */
  readonly failures = new Table<Error>({ capacity: 256, lifetime: TRANSACTION_TIMEOUT });
  readonly #options: ExchangeOptions;
  readonly #retransmissions = new Retransmissions();
  readonly #deadlines = new Deadlines();
  readonly #client: ClientTransactions;
  readonly #server: ServerTransactions;
  readonly #callPeers = new Table<Endpoint>({ capacity: 4096, lifetime: Infinity });
  readonly #sending = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(options: ExchangeOptions) {
    this.#options = options;
    const wire: Wire = {
      ...options.whereabouts,
      retransmissions: this.#retransmissions,
      deadlines: this.#deadlines,
      send: (message, to) => this.#track(this.#transmit(message, to)),
      deliver: (message) => this.#deliver(message),
    };
    this.#client = new ClientTransactions(wire, options.router);
    this.#server = new ServerTransactions(wire, options.calls);
  }

  receive(packet: Buffer, source: Endpoint): void {
    if (this.#isClosed || packet.length <= PING.length) return;
    const reading = readWithinLimits(packet);
    const message = reading && envelopeOf(reading.message);
    if (!message) {
      this.#trace(`dropped ${packet.length} bytes: not SIP, or too large`, source);
      return;
    }
    const fault = reading.fault ?? faultOf(message);
    this.#trace(fault ? `refused SIP: ${fault}` : 'received SIP', source, message);
    if (message.status) {
      if (!fault) this.#client.receive(message);
    } else if (fault) this.#server.refuse(message, source, `400 Bad Request (${fault})`);
    else this.#server.receive(addressedTo(this.#options.uri, message), source);
  }

  /** Sends a message of sip.js's. Rejects only for a request that can go nowhere. */
  async send(text: string): Promise<void> {
    const reading = parseMessage(Buffer.from(text));
    const message = envelopeOf(reading.message);
    if (!message || reading.fault) {
      const error = invalid(
        `cannot send "${printable(reading.message.startLine)}": ${reading.fault ?? 'not SIP'}.`,
      );
      this.#options.logger?.warn({ reason: error.message }, 'SIP not sent');
      throw error;
    }
    const work = message.status ? this.#respond(message) : this.#request(message);
    await this.#track(work);
  }

  /** Keeps the NAT open for a peer. */
  ping(peer: Endpoint): void {
    if (!this.#isClosed) this.#options.send(PING, peer);
  }

  /** The same for the next hops of these calls, or their BYE would find the NAT closed. */
  pingPeersOf(callIds: string[]): void {
    const peers = callIds.flatMap((callId) => this.#callPeers.get(callId) ?? []);
    const distinct = new Map(peers.map((peer) => [formatEndpoint(peer), peer]));
    for (const peer of distinct.values()) this.ping(peer);
  }

  /** Resolves once all that was sent so far has been answered. */
  async drain(): Promise<void> {
    while (this.#sending.size > 0) await Promise.allSettled(this.#sending);
    await this.#retransmissions.idle();
  }

  close(): void {
    this.#isClosed = true;
    this.#retransmissions.close();
    this.#deadlines.close();
  }

  /** Closing a socket drops what Node has not yet sent, such as the answer to a last BYE. */
  #track<T>(work: Promise<T>): Promise<T> {
    this.#sending.add(work);
    return work.finally(() => this.#sending.delete(work));
  }

  async #respond(response: Envelope): Promise<void> {
    const peer = await this.#server.respond(response);
    if (peer) this.#noteCall(response, peer);
  }

  async #request(request: Envelope): Promise<void> {
    const watcher = this.watchers.get(request.callId);
    try {
      await this.#client.send(request, (response, attempt) => {
        this.#noteCall(response, attempt.server);
        watcher?.onResponse(response, attempt);
      });
    } catch (error) {
      const reason = (error as Error).message;
      if (!this.#isClosed) this.#options.logger?.warn({ reason }, `${request.method} not sent`);
      this.failures.set(request.callId, error as Error);
      watcher?.onFailure(error);
      // sip.js would take a failed ACK for the failure of a call that has been answered.
      if (request.method !== 'ACK') throw error;
    }
  }

  #noteCall({ method, status = 0, callId }: Envelope, peer: Endpoint): void {
    if (method !== 'INVITE' && method !== 'SUBSCRIBE') return;
    if (status > 100 && status < 300) this.#callPeers.set(callId, peer);
  }

  async #transmit(message: SipMessage, to: Endpoint): Promise<Error | undefined> {
    if (this.#isClosed) return closed();
    const error = await this.#options.send(formatMessage(message), to);
    this.#trace(error ? `could not send SIP: ${error.message}` : 'sent SIP', to, message);
    return error;
  }

  #deliver(message: SipMessage): boolean {
    try {
      this.onMessage?.(formatMessage(message));
      return true;
    } catch (err) {
      this.#options.logger?.warn(
        { err, sip: printable(message.startLine) },
        'sip.js or a delegate threw on a message',
      );
      return false;
    }
  }

  /** No other header is logged: some hold credentials. */
  #trace(what: string, peer: Endpoint, message?: SipMessage): void {
    const { logger } = this.#options;
    if (!logger) return;
    const sip = message && printable(message.startLine);
    const callId = message && printable(header(message, 'Call-ID') ?? '');
    logger.debug({ peer: formatEndpoint(peer), sip, callId }, what);
  }
}
