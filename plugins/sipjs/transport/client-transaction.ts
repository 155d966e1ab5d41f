import { type Endpoint, formatEndpoint, StunmuxError } from '../../../lib/index.js';
import { type Envelope, envelopeOf } from '../../../lib/sip/fields.js';
import { editHeader, header } from '../../../lib/sip/message.js';
import {
  ackFor,
  refusal,
  usableResponse,
  withOwnContact,
  withOwnVia,
} from '../../../lib/sip/rewrite.js';
import type { SipFlow } from './flow.js';
import { T2, TRANSACTION_TIMEOUT_MS } from './timers.js';
import type { TransactionContext } from './transaction-context.js';

/** One server that a request may go to, and how the request is addressed there. */
export interface Attempt {
  readonly flow: SipFlow;
  readonly own: Endpoint;
  readonly branch: string;
}

/** Called before sip.js sees the response. */
export type ResponseListener = (response: Envelope, attempt: Attempt) => void;

/**
 * RFC 3263 moves on to the next server after 32 s, which is just when sip.js gives up. Three
 * unanswered packets take 3.5 s.
 */
const TRIES_PER_SERVER = 3;

/** What sip.js's client transactions lack: timers A, E, D and K, and fail-over. */
export class ClientTransaction {
  readonly #request: Envelope;
  readonly #context: TransactionContext;
  readonly #onResponse: ResponseListener;
  readonly #all: readonly Attempt[];
  /** Those still worth trying, the current one first. */
  #untried: Attempt[];
  #tries = 0;
  #state: 'calling' | 'proceeding' | 'completed' = 'calling';
  #stopResending = (): void => {};
  #stopWaiting: (() => void) | undefined;

  constructor(
    request: Envelope,
    attempts: Attempt[],
    context: TransactionContext,
    onResponse: ResponseListener,
  ) {
    this.#request = request;
    this.#all = attempts;
    this.#untried = attempts;
    this.#context = context;
    this.#onResponse = onResponse;
  }

  /** The server that has the request, which is where a CANCEL must go. */
  get attempt(): Attempt | undefined {
    return this.#untried[0];
  }

  /** Sends to the first server that this host has a route to, and rejects if there is none. */
  async start(): Promise<void> {
    const { attempt } = this;
    if (!attempt) return;
    const hasOthers = this.#untried.length > 1;
    const maxInterval = this.#request.method === 'INVITE' ? TRANSACTION_TIMEOUT_MS : T2;
    this.#stopResending();
    this.#stopResending = this.#context.timers.retransmit(hasOthers ? T2 / 2 : maxInterval, () =>
      this.#resend(),
    );
    this.#tries = 1;
    const cause = await this.#sendTo(attempt);
    if (!cause) return;
    if (hasOthers) {
      this.#giveUpOn(attempt);
      return this.start();
    }
    this.#stopResending();
    const where = formatEndpoint(attempt.flow.remote);
    const message = `cannot send to ${where} (${cause.message}). Check this host's network.`;
    throw new StunmuxError('SOCKET_FAILED', message, { cause });
  }

  receive(response: Envelope): void {
    const { status = 0 } = response;
    const attempt = this.#all.find(({ branch }) => branch === response.branch);
    if (!attempt) return;
    const isInvite = this.#request.method === 'INVITE';
    if (isInvite && status >= 300) {
      const ack = ackFor(this.#request, response);
      this.#context.send(withOwnVia(ack, attempt.own, attempt.branch), attempt.flow);
    }
    if (this.#accepts(attempt, status)) this.#pass(response, attempt);
  }

  /** RFC 3261 §9.1: a cancelled INVITE is given up if no final response comes. sip.js would wait. */
  noteCancelled(): void {
    if (this.#state === 'completed') return;
    this.#stopWaiting ??= this.#context.timers.onTimeout(() => {
      const timeout = envelopeOf(refusal(this.#request, '408 Request Timeout'));
      if (timeout && this.attempt) this.#pass(timeout, this.attempt);
    });
  }

  #pass(response: Envelope, attempt: Attempt): void {
    this.#untried = [attempt, ...this.#untried.filter((other) => other !== attempt)];
    this.#state = (response.status ?? 0) >= 200 ? 'completed' : 'proceeding';
    if (this.#request.method === 'INVITE' || this.#state === 'completed') this.#stopResending();
    if (this.#state === 'completed') this.#stopWaiting?.();
    this.#onResponse(response, attempt);
    // sip.js knows only the Via that it wrote, and a router's ALG may have changed ours anyway.
    const via = header(this.#request, 'Via') ?? '';
    const usable = usableResponse(response, this.#request, attempt.flow.remote);
    this.#context.deliver(editHeader(usable, 'Via', () => via));
  }

  #accepts(attempt: Attempt, status: number): boolean {
    const isAwaited =
      this.#state === 'calling' ? this.#untried.includes(attempt) : attempt === this.attempt;
    if (!isAwaited) return false;
    // sip.js itself acknowledges each 2xx to an INVITE, of which a fork brings several.
    if (this.#state === 'completed')
      return this.#request.method === 'INVITE' && status >= 200 && status < 300;
    if (status !== 503 || this.#untried.length === 1) return true;
    this.#giveUpOn(attempt);
    // If the others cannot even be sent to, sip.js's timeout ends the request.
    this.start().catch(() => {});
    return false;
  }

  #giveUpOn(attempt: Attempt): void {
    this.#untried = this.#untried.filter((other) => other !== attempt);
    this.#state = 'calling';
  }

  // An error here counts as a lost packet: the route may be back for the next one.
  #resend(): void {
    if (this.#state === 'calling' && this.#tries++ % TRIES_PER_SERVER === 0) {
      this.#untried = [...this.#untried.slice(1), ...this.#untried.slice(0, 1)];
    }
    if (this.attempt) this.#sendTo(this.attempt);
  }

  #sendTo({ flow, own, branch }: Attempt): Promise<Error | undefined> {
    return this.#context.send(withOwnVia(withOwnContact(this.#request, own), own, branch), flow);
  }
}
