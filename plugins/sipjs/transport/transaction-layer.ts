import { waitAtMost } from '../../../lib/base/clock.js';
import { StunmuxError } from '../../../lib/base/errors.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import { printable } from '../../../lib/base/printable.js';
import { type Endpoint, formatEndpoint } from '../../../lib/net/endpoint.js';
import { withoutChallenges } from '../../../lib/sip/authenticator.js';
import { type Envelope, envelopeOf, tagOf } from '../../../lib/sip/fields.js';
import { editHeader, encodeMessage, header, type SipMessage } from '../../../lib/sip/message.js';
import { isGlobal, probeFor, usableResponse } from '../../../lib/sip/rewrite.js';
import { readMessage } from '../../../lib/sip/validate.js';
import type { DialogFlows } from './dialog-flows.js';
import { type FlowConnection, phoneClosed, type SipFlow } from './flow.js';
import type { Provider } from './provider.js';
import type { Route, Router } from './router.js';
import type { StrangerFilter } from './stranger-filter.js';
import { LOOKUP_TIMEOUT_MS, TRANSACTION_TIMEOUT_MS, TransactionTimers } from './timers.js';
import { Addressing, type Attempt } from './transactions/addressing.js';
import { ClientTransactions, type RequestListener } from './transactions/client-transactions.js';
import type { TransactionContext } from './transactions/context.js';
import { type Calls, ServerTransactions } from './transactions/server-transactions.js';

export interface TransactionLayerOptions
  extends Pick<TransactionContext, 'clock' | 'logger' | 'ownEndpoint' | 'confirmOwnEndpoint'> {
  readonly calls: Calls;
  readonly router: Router;
  readonly provider: Provider;
  readonly dialogs: DialogFlows;
  readonly strangers: StrangerFilter;
  tcpTo(remote: Endpoint): SipFlow;
  /** Sees each response to our requests before anyone else does. */
  onResponse(response: Envelope, attempt: Attempt): void;
}

/** Stands between the flows and sip.js, which expects one connection that never fails. */
export class TransactionLayer {
  /** Where received messages go. */
  onMessage: ((message: Envelope, isFromProvider: boolean) => void) | undefined;
  /** Who wants to follow the requests with a Call-ID. */
  readonly watchers = new Map<string, RequestListener>();
  /** By Call-ID, why a request has lately had nowhere to go. */
  readonly failures: ExpiringMap<Error>;
  readonly #options: TransactionLayerOptions;
  readonly #timers: TransactionTimers;
  readonly #client: ClientTransactions;
  readonly #server: ServerTransactions;
  readonly #probes = new WeakMap<FlowConnection, Promise<void>>();
  readonly #sending = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(options: TransactionLayerOptions) {
    const { clock } = options;
    this.#options = options;
    this.#timers = new TransactionTimers(clock);
    this.failures = new ExpiringMap(clock, { capacity: 256, lifetime: 2 * TRANSACTION_TIMEOUT_MS });
    const context: TransactionContext = {
      ...options,
      timers: this.#timers,
      contactEndpoint: (flow) => this.#contactEndpoint(flow),
      send: (message, to) => this.#track(this.#transmit(message, to)),
      deliver: (message, isFromProvider) => this.#deliver(message, isFromProvider),
    };
    const addressing = new Addressing(context, options.tcpTo);
    this.#client = new ClientTransactions(context, options.router, addressing);
    this.#server = new ServerTransactions(context, options.calls);
  }

  receive(packet: Buffer, source: SipFlow): void {
    if (this.#isClosed) return;
    this.#options.strangers.screen(packet, source.remote, (isFromProvider) => {
      if (!this.#isClosed) this.#read(packet, source, isFromProvider);
    });
  }

  /** Sends a message of sip.js's. Rejects only for a request that can go nowhere. */
  async send(message: Envelope): Promise<void> {
    await this.#track(message.status ? this.#respond(message) : this.#request(message));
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

  #read(packet: Buffer, source: SipFlow, isFromProvider: boolean): void {
    const { message, fault } = readMessage(packet) ?? {};
    if (!message) {
      this.#trace(`dropped ${packet.length} bytes: not SIP, or too large`, source);
      return;
    }
    this.#trace(fault ? `refused SIP: ${fault}` : 'received SIP', source, message);
    const mayCall = isFromProvider || this.#options.strangers.acceptsStrangers;
    if (message.status) {
      if (!fault) this.#client.receive(message);
    } else if (fault) this.#server.refuse(message, source, `400 Bad Request (${fault})`);
    else if (mayCall || tagOf(message, 'To')) this.#server.receive(message, source, isFromProvider);
  }

  /** Closing a socket drops what Node has not yet sent, such as the answer to a last BYE. */
  #track<T>(work: Promise<T>): Promise<T> {
    this.#sending.add(work);
    return work.finally(() => this.#sending.delete(work));
  }

  async #respond(response: Envelope): Promise<void> {
    const flow = await this.#server.respond(response);
    const { dialogs, strangers } = this.#options;
    if (flow && dialogs.noteSent(response, flow)) strangers.noteCall(response.callId);
  }

  async #request(request: Envelope): Promise<void> {
    const watcher = this.watchers.get(request.callId);
    const onFailure = (error: StunmuxError): void => {
      // A watcher reports the failure itself.
      const level = watcher || this.#isClosed ? 'debug' : 'warn';
      this.#options.logger?.[level]({ reason: error.message }, `${request.method} not sent`);
      this.failures.set(request.callId, error);
      watcher?.onFailure(error);
    };
    const onRoute = (route: Route): void => {
      watcher?.onRoute?.(route);
      if (!route.dnsWarning) return;
      const error = new StunmuxError('DNS_FAILED', `no server answered. ${route.dnsWarning}`);
      this.failures.set(request.callId, error);
    };
    const onResponse = (response: Envelope, attempt: Attempt | undefined, route: Route): void => {
      if (attempt) this.#noteResponse(response, attempt, route);
      watcher?.onResponse(response, attempt, route);
      // sip.js knows only the Via that it wrote, and a router's ALG may have changed ours anyway.
      const via = header(request, 'Via') ?? '';
      const screened = attempt ? this.#screenChallenge(response, attempt.flow, route) : response;
      this.#deliver(editHeader(usableResponse(screened, request), 'Via', () => via));
    };
    this.#options.strangers.noteCall(request.callId);
    try {
      await this.#client.send(request, { edit: watcher?.edit, onRoute, onResponse, onFailure });
    } catch (error) {
      onFailure(error as StunmuxError);
      // sip.js would take a failed ACK for the failure of a call that has been answered.
      if (request.method !== 'ACK') throw error;
    }
  }

  /** Or anyone could call us, challenge our BYE, and crack the password from the digest. */
  #screenChallenge(response: Envelope, { remote }: SipFlow, { dialog }: Route): Envelope {
    const { provider, logger } = this.#options;
    const isChallenge = response.status === 401 || response.status === 407;
    if (!isChallenge || !dialog?.isIncoming || provider.has(remote)) return response;
    logger?.warn(
      { peer: formatEndpoint(remote) },
      'not answering the challenge of a caller who is not the registrar, the proxy or the domain',
    );
    return withoutChallenges(response);
  }

  #noteResponse(response: Envelope, attempt: Attempt, { hop, dialog, isGuess }: Route): void {
    this.failures.delete(response.callId);
    this.#options.onResponse(response, attempt);
    const { flow, carrier } = attempt;
    // The answer came from the dialog's own flow, so the address that was tried first is hidden.
    const alias = isGuess && flow === dialog?.flow ? hop?.host : undefined;
    this.#options.dialogs.noteReceived(response, { flow, carrier, alias });
  }

  /** The peer finds a connection by the endpoint that it sees, which only it can tell us. */
  async #contactEndpoint(flow: SipFlow): Promise<Endpoint> {
    await flow.open();
    const { connection } = flow;
    if (connection && !connection.mapped && isGlobal(flow.remote.address)) {
      const probe = this.#probes.get(connection) ?? this.#probe(flow);
      this.#probes.set(connection, probe);
      await probe;
    }
    return this.#options.ownEndpoint(flow);
  }

  #probe(flow: SipFlow): Promise<void> {
    const answered = new Promise<unknown>((resolve) => {
      const onResponse = (response: Envelope, attempt: Attempt | undefined): void =>
        resolve(attempt && this.#options.onResponse(response, attempt));
      const route = { flows: [flow], fallbacks: [] };
      void this.#client.send(probeFor(flow.remote), { onResponse, onFailure: resolve }, route);
    });
    return waitAtMost(this.#options.clock, LOOKUP_TIMEOUT_MS, answered);
  }

  async #transmit(message: SipMessage, to: SipFlow): Promise<StunmuxError | undefined> {
    if (this.#isClosed) return phoneClosed();
    const error = await to.send(encodeMessage(message));
    this.#trace(error ? `could not send SIP: ${error.message}` : 'sent SIP', to, message);
    return error;
  }

  #deliver(message: SipMessage, isFromProvider = false): boolean {
    try {
      const envelope = envelopeOf(message);
      if (envelope) this.onMessage?.(envelope, isFromProvider);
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
  #trace(what: string, { remote, protocol }: SipFlow, message?: SipMessage): void {
    const { logger } = this.#options;
    if (!logger) return;
    const sip = message && printable(message.startLine);
    const callId = message && printable(header(message, 'Call-ID') ?? '');
    logger.debug({ peer: formatEndpoint(remote), protocol, sip, callId }, what);
  }
}
