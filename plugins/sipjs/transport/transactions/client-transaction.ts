import { onAbort } from '../../../../lib/base/abort.js';
import type { StunmuxError } from '../../../../lib/base/errors.js';
import { sameEndpoint } from '../../../../lib/net/endpoint.js';
import { type Envelope, envelopeOf } from '../../../../lib/sip/fields.js';
import { ackFor, refusal } from '../../../../lib/sip/rewrite.js';
import { flowName, type SipFlow } from '../flow.js';
import { isAnsweredAtOnce, type Route } from '../router.js';
import { T2, TRANSACTION_TIMEOUT_MS } from '../timers.js';
import type { Attempt } from './addressing.js';
import type { TransactionContext } from './context.js';

export interface TransactionUser {
  /** Addresses the request for a flow. Rejects if that cannot connect. */
  prepare(flow: SipFlow, branch: string): Promise<Attempt>;
  /** Without an attempt, the response is one that we made up. */
  onResponse(response: Envelope, attempt: Attempt | undefined): void;
  /** No server can be reached. A 503 follows. */
  onFailure(error: StunmuxError): void;
  /** There will be no more responses, but for repeats. */
  onEnd(): void;
}

/**
 * RFC 3263 moves on to the next server after 32 s, which is just when sip.js gives up. Three
 * unanswered packets take 3.5 s.
 */
const TRIES_PER_SERVER = 3;
const TCP_FALLBACK_MS = 4000;
/** A server that closes each connection at the sight of a request will not take it. */
const MAX_RESENDS_AFTER_CLOSE = 2;

/** What sip.js's client transactions lack: timers A, E, D and K, and fail-over. */
export class ClientTransaction {
  readonly #request: Envelope;
  readonly #route: Route;
  readonly #context: TransactionContext;
  readonly #user: TransactionUser;
  #state: 'calling' | 'proceeding' | 'completed' | 'terminated' = 'calling';
  /** The flows that are still worth trying, the current one first. */
  #flows: SipFlow[];
  /** For each flow that is being tried, its attempt once that is ready. */
  readonly #current = new Map<SipFlow, Attempt | undefined>();
  readonly #sent: Attempt[] = [];
  #answered: Attempt | undefined;
  #branches = 0;
  #tries = 0;
  #closes = 0;
  #stopResending = (): void => {};
  #cancelTimeout = (): void => {};
  /** Run when the transaction ends. */
  readonly #cleanUps: (() => void)[] = [];

  constructor(request: Envelope, route: Route, context: TransactionContext, user: TransactionUser) {
    this.#request = request;
    this.#route = route;
    this.#flows = route.flows;
    this.#context = context;
    this.#user = user;
  }

  /** The attempt that a server has, which a CANCEL must copy. */
  get attempt(): Attempt | undefined {
    return this.#answered ?? this.#sent.at(-1);
  }

  /** Resolves once the request has left, or cannot. */
  start(): Promise<void> {
    const { timers } = this.#context;
    // sip.js makes up a 408 of its own.
    this.#cancelTimeout = timers.after(TRANSACTION_TIMEOUT_MS, () => this.#end('terminated'));
    if (this.#route.fallbacks.length > 0) {
      this.#cleanUps.push(timers.after(TCP_FALLBACK_MS, () => void this.#fallBack()));
    }
    return this.#tryFirstFlow();
  }

  receive(response: Envelope): void {
    const { status = 0 } = response;
    const attempt = this.#sent.findLast(({ branch }) => branch === response.branch);
    if (!attempt) return;
    const isInvite = this.#request.method === 'INVITE';
    if (isInvite && status >= 300) {
      void this.#context.send(ackFor(attempt.message, response), attempt.carrier);
    }
    if (!this.#awaits(attempt, status)) return;
    const elsewhere = this.#flows.filter(
      ({ remote }) => !sameEndpoint(remote, attempt.flow.remote),
    );
    if (status === 503 && elsewhere.length > 0 && this.#isPending) {
      this.#flows = elsewhere;
      void this.#giveUpOn(attempt.flow);
      return;
    }
    this.#answered = attempt;
    this.#putFirst(attempt.flow);
    if (status >= 200) this.#end('completed');
    else if (isInvite && this.#state === 'calling') this.#ring();
    else this.#state = 'proceeding';
    this.#user.onResponse(response, attempt);
  }

  /** RFC 3261 §9.1: a cancelled INVITE is given up if no final response comes. sip.js would wait. */
  expectFinalResponse(): void {
    if (!this.#isPending) return;
    this.#cancelTimeout();
    this.#cancelTimeout = this.#context.timers.after(TRANSACTION_TIMEOUT_MS, () =>
      this.#fail('408 Request Timeout'),
    );
  }

  get #isPending(): boolean {
    return this.#state === 'calling' || this.#state === 'proceeding';
  }

  #awaits(attempt: Attempt, status: number): boolean {
    if (this.#state === 'calling') return this.#flows.includes(attempt.flow);
    if (this.#state === 'proceeding') return attempt.flow === this.#answered?.flow;
    // sip.js itself acknowledges each 2xx to an INVITE, of which a fork brings several.
    const isSuccess = this.#request.method === 'INVITE' && status >= 200 && status < 300;
    return isSuccess && attempt === this.#answered;
  }

  /** An INVITE may now wait for as long as the callee lets it ring. */
  #ring(): void {
    this.#state = 'proceeding';
    this.#stopResending();
    this.#cancelTimeout();
  }

  #tryFirstFlow(): Promise<void> {
    const usesTimerA = this.#request.method === 'INVITE' && !this.#flows[0]?.reliable;
    const maxInterval = usesTimerA ? TRANSACTION_TIMEOUT_MS : T2;
    this.#stopResending();
    this.#stopResending = this.#context.timers.retransmit(
      this.#flows.length > 1 ? T2 / 2 : maxInterval,
      () => this.#resend(),
    );
    this.#tries = this.#route.isGuess ? TRIES_PER_SERVER : 1;
    return this.#send();
  }

  #resend(): void {
    const [flow, ...others] = this.#flows;
    const carrier = flow && this.#current.get(flow)?.carrier;
    // A connection has delivered the request, which must not be carried out twice.
    const mayMoveOn = !carrier?.reliable || isAnsweredAtOnce(this.#request);
    if (flow && this.#state === 'calling' && this.#tries++ % TRIES_PER_SERVER === 0 && mayMoveOn) {
      if (carrier && carrier !== flow) this.#current.delete(flow);
      else this.#flows = [...others, flow];
    }
    void this.#send();
  }

  async #send(): Promise<void> {
    const [flow] = this.#flows;
    if (!flow) return;
    if (this.#current.has(flow)) {
      const attempt = this.#current.get(flow);
      // An error here counts as a lost packet: the route may be back for the next one.
      if (attempt && !attempt.carrier.reliable) await this.#context.send(attempt.message, flow);
      return;
    }
    this.#current.set(flow, undefined);
    const error = await this.#sendAnew(flow);
    if (!error || !this.#isPending) return;
    this.#current.delete(flow);
    if (this.#answered && this.#answered.flow !== flow) return;
    if (this.#flows.length > 1) {
      // DNS may have offered TLS first, and the next way may be in the clear.
      const level = flow.protocol === 'tls' ? 'warn' : 'info';
      this.#context.logger?.[level]({ reason: error.message }, 'trying the next SIP server');
      return this.#giveUpOn(flow);
    }
    // A call must outlast a server's restart, so its requests try again until they time out.
    if (!(flow.reliable && this.#route.dialog)) this.#fail('503 Service Unavailable', error);
  }

  async #sendAnew(flow: SipFlow): Promise<StunmuxError | undefined> {
    // RFC 3263 §4.3: each server gets a branch of its own, so a response shows which one sent it.
    const [{ branch }, index] = [this.#request, this.#branches++];
    let attempt: Attempt;
    try {
      attempt = await this.#user.prepare(flow, index === 0 ? branch : `${branch}~${index}`);
    } catch (error) {
      return error as StunmuxError;
    }
    // Another server may have answered while this one was connecting.
    if (!this.#isPending || (this.#answered && this.#answered.flow !== flow)) return undefined;
    this.#current.set(flow, attempt);
    this.#sent.push(attempt);
    const closed = attempt.carrier.connection?.closed;
    if (closed) this.#cleanUps.push(onAbort(closed, (why) => this.#noteClosed(attempt, why)));
    return this.#context.send(attempt.message, attempt.carrier);
  }

  /** The server can answer only on a connection of ours, and may not have got the request. */
  #noteClosed({ flow }: Attempt, why: StunmuxError): void {
    if (this.#answered && this.#answered.flow !== flow) return;
    // Sending it again would ring the callee twice, and the server may yet find the new connection.
    if (this.#state === 'proceeding' && this.#request.method === 'INVITE')
      this.expectFinalResponse();
    else if (++this.#closes <= MAX_RESENDS_AFTER_CLOSE) this.#current.delete(flow);
    else if (this.#flows.length > 1) void this.#giveUpOn(flow);
    else this.#fail('503 Service Unavailable', why);
  }

  /** UDP goes on meanwhile, and TCP takes over only if it connects. */
  async #fallBack(): Promise<void> {
    for (const flow of this.#route.fallbacks) {
      if (this.#state !== 'calling') return;
      if (this.#flows.includes(flow)) continue;
      this.#context.logger?.info({ peer: flowName(flow) }, 'no answer over UDP; trying TCP');
      if (await flow.open()) continue;
      if (this.#state !== 'calling') return;
      this.#putFirst(flow);
      return this.#tryFirstFlow();
    }
  }

  #putFirst(flow: SipFlow): void {
    this.#flows = [flow, ...this.#flows.filter((other) => other !== flow)];
  }

  #giveUpOn(flow: SipFlow): Promise<void> {
    this.#flows = this.#flows.filter((other) => other !== flow);
    if (this.#state === 'proceeding') this.expectFinalResponse();
    this.#state = 'calling';
    this.#answered = undefined;
    return this.#tryFirstFlow();
  }

  #fail(status: string, error?: StunmuxError): void {
    this.#end('terminated');
    if (error) this.#user.onFailure(error);
    const response = envelopeOf(refusal(this.#request, status));
    if (response) this.#user.onResponse(response, undefined);
  }

  #end(state: 'completed' | 'terminated'): void {
    if (!this.#isPending) return;
    this.#state = state;
    this.#stopResending();
    this.#cancelTimeout();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#user.onEnd();
  }
}
