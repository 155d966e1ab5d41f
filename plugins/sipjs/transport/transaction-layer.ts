import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import { formatEndpoint, type Logger, printable } from '../../../lib/index.js';
import { type Envelope, envelopeOf } from '../../../lib/sip/fields.js';
import { encodeMessage, header, type SipMessage } from '../../../lib/sip/message.js';
import { readMessage } from '../../../lib/sip/validate.js';
import type { ResponseListener } from './client-transaction.js';
import { ClientTransactions } from './client-transactions.js';
import { phoneClosed, type SipFlow } from './flow.js';
import type { Router } from './router.js';
import { type Calls, ServerTransactions } from './server-transactions.js';
import { TRANSACTION_TIMEOUT_MS, TransactionTimers } from './timers.js';
import type { TransactionContext } from './transaction-context.js';

export interface TransactionLayerOptions
  extends Pick<TransactionContext, 'clock' | 'ownEndpoint' | 'confirmOwnEndpoint'> {
  readonly calls: Calls;
  readonly router: Router;
  readonly logger?: Logger | undefined;
}

export interface Watcher {
  readonly onResponse: ResponseListener;
  readonly onFailure: (error: unknown) => void;
}

/** Stands between the flows and sip.js, which expects one connection that never fails. */
export class TransactionLayer {
  /** Where received messages go. */
  onMessage: ((message: Envelope, isFromProvider: boolean) => void) | undefined;
  /** Who wants to follow the requests with a Call-ID. */
  readonly watchers = new Map<string, Watcher>();
  /** By Call-ID, why a request has lately had nowhere to go. */
  readonly failures: ExpiringMap<Error>;
  readonly #options: TransactionLayerOptions;
  readonly #timers: TransactionTimers;
  readonly #client: ClientTransactions;
  readonly #server: ServerTransactions;
  readonly #callPeers: ExpiringMap<SipFlow>;
  readonly #sending = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(options: TransactionLayerOptions) {
    const { clock } = options;
    this.#options = options;
    this.#timers = new TransactionTimers(clock);
    this.failures = new ExpiringMap(clock, { capacity: 256, lifetime: TRANSACTION_TIMEOUT_MS });
    this.#callPeers = new ExpiringMap(clock, { capacity: 4096, lifetime: Infinity });
    const context: TransactionContext = {
      ...options,
      timers: this.#timers,
      send: (message, to) => this.#track(this.#transmit(message, to)),
      deliver: (message) => this.#deliver(message),
    };
    this.#client = new ClientTransactions(context, options.router);
    this.#server = new ServerTransactions(context, options.calls);
  }

  receive(packet: Buffer, source: SipFlow): void {
    if (this.#isClosed) return;
    const { message, fault } = readMessage(packet) ?? {};
    if (!message) {
      this.#trace(`dropped ${packet.length} bytes: not SIP, or too large`, source);
      return;
    }
    this.#trace(fault ? `refused SIP: ${fault}` : 'received SIP', source, message);
    if (message.status) {
      if (!fault) this.#client.receive(message);
    } else if (fault) this.#server.refuse(message, source, `400 Bad Request (${fault})`);
    else this.#server.receive(message, source);
  }

  /** Sends a message of sip.js's. Rejects only for a request that can go nowhere. */
  async send(message: Envelope): Promise<void> {
    const work = message.status ? this.#respond(message) : this.#request(message);
    await this.#track(work);
  }

  /** Keeps the NAT open for the next hops of these calls, so that their BYE gets in. */
  pingPeersOf(callIds: string[]): void {
    const peers = callIds.flatMap((callId) => this.#callPeers.get(callId) ?? []);
    const distinct = new Map(peers.map((peer) => [formatEndpoint(peer.remote), peer]));
    for (const peer of distinct.values()) peer.ping();
  }

  /** Resolves once all that was sent so far has been answered. */
  async drain(): Promise<void> {
    while (this.#sending.size > 0) await Promise.allSettled(this.#sending);
    await this.#timers.idle();
  }

  close(): void {
    this.#isClosed = true;
    this.#timers.close();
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
        this.#noteCall(response, attempt.flow);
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

  #noteCall({ method, status = 0, callId }: Envelope, peer: SipFlow): void {
    if (method !== 'INVITE' && method !== 'SUBSCRIBE') return;
    if (status > 100 && status < 300) this.#callPeers.set(callId, peer);
  }

  async #transmit(message: SipMessage, to: SipFlow): Promise<Error | undefined> {
    if (this.#isClosed) return phoneClosed();
    const error = await to.send(encodeMessage(message));
    this.#trace(error ? `could not send SIP: ${error.message}` : 'sent SIP', to, message);
    return error;
  }

  #deliver(message: SipMessage): boolean {
    try {
      const envelope = envelopeOf(message);
      if (envelope) this.onMessage?.(envelope, false);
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
  #trace(what: string, peer: SipFlow, message?: SipMessage): void {
    const { logger } = this.#options;
    if (!logger) return;
    const sip = message && printable(message.startLine);
    const callId = message && printable(header(message, 'Call-ID') ?? '');
    logger.debug({ peer: formatEndpoint(peer.remote), sip, callId }, what);
  }
}
