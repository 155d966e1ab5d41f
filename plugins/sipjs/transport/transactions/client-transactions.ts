import type { StunmuxError } from '../../../../lib/base/errors.js';
import { ExpiringMap } from '../../../../lib/base/expiring-map.js';
import { type Envelope, tagOf } from '../../../../lib/sip/fields.js';
import { editHeader, header, type SipMessage } from '../../../../lib/sip/message.js';
import { withStrictRoute } from '../../../../lib/sip/rewrite.js';
import { flowName, type SipFlow } from '../flow.js';
import type { Route, Router } from '../router.js';
import { TRANSACTION_TIMEOUT_MS } from '../timers.js';
import type { Addressing, Attempt } from './addressing.js';
import { ClientTransaction } from './client-transaction.js';
import type { TransactionContext } from './context.js';
import { InviteWindow } from './invite-window.js';

/** Follows one request. */
export interface RequestListener {
  onRoute?(route: Route): void;
  /** The last word on the request, as it is about to be sent to one server. */
  edit?(attempt: Attempt): SipMessage;
  /** Without an attempt, the response is one that we made up. */
  onResponse(response: Envelope, attempt: Attempt | undefined, route: Route): void;
  onFailure(error: StunmuxError): void;
}

const MAX_TRANSACTIONS = 4096;
/** A call may ring for as long as the callee lets it. */
const MAX_RING_MS = 3_600_000;

/** Sends requests, and matches the responses to them. */
export class ClientTransactions {
  readonly #pending: ExpiringMap<ClientTransaction>;
  readonly #ended: ExpiringMap<ClientTransaction>;
  readonly #context: TransactionContext;
  readonly #router: Router;
  readonly #addressing: Addressing;
  readonly #invites: InviteWindow;

  constructor(context: TransactionContext, router: Router, addressing: Addressing) {
    const [{ clock }, capacity] = [context, MAX_TRANSACTIONS];
    this.#context = context;
    this.#router = router;
    this.#addressing = addressing;
    this.#invites = new InviteWindow(context.timers);
    this.#pending = new ExpiringMap(clock, { capacity, lifetime: MAX_RING_MS });
    this.#ended = new ExpiringMap(clock, { capacity, lifetime: TRANSACTION_TIMEOUT_MS });
  }

  /** Rejects if the request has nowhere to go. A later failure goes to the listener. */
  async send(request: Envelope, listener: RequestListener, given?: Route): Promise<void> {
    const invite = this.#find({ ...request, method: 'INVITE' });
    // The transaction has already acknowledged the failure, and does so again if it is repeated.
    if (request.method === 'ACK' && invite) return;
    if (request.method === 'CANCEL' && invite?.attempt) {
      invite.expectFinalResponse();
      return this.#cancel(request, invite.attempt, listener);
    }
    const route = given ?? (await this.#router.route(request));
    listener.onRoute?.(route);
    if (request.method === 'ACK') return this.#acknowledge(request, route);
    const [first] = route.flows;
    // A re-INVITE tells the peer where to find us from now on, often because the network changed.
    if (request.method === 'INVITE' && tagOf(request, 'To') && first) {
      await this.#context.confirmOwnEndpoint(first);
    }
    const isPaced = request.method === 'INVITE' && !first?.reliable;
    const leave = isPaced ? await this.#invites.enter() : undefined;
    const tried = new Set<SipFlow>();
    const prepare = async (flow: SipFlow, branch: string): Promise<Attempt> => {
      // It is asked for again if the server took the connection, but not the request.
      if (tried.has(flow)) this.#addressing.avoidTcp(flow.remote);
      tried.add(flow);
      const attempt = await this.#addressing.attempt(request, flow, branch, mayUseTcp(route));
      return { ...attempt, message: listener.edit?.(attempt) ?? attempt.message };
    };
    return this.#start(request, route, prepare, listener, leave);
  }

  receive(response: Envelope): void {
    this.#find(response)?.receive(response);
  }

  /** RFC 3261 §9.1: it goes the way of its INVITE, with the same Via. */
  #cancel(request: Envelope, invite: Attempt, listener: RequestListener): Promise<void> {
    const via = header(invite.message, 'Via') ?? '';
    const message = editHeader(withStrictRoute(request), 'Via', () => via);
    const attempt = { ...invite, flow: invite.carrier, message };
    const route = { flows: [attempt.flow], fallbacks: [] };
    return this.#start(request, route, async () => attempt, listener);
  }

  /** Nothing answers an ACK, so where the next hop is a guess it goes both ways. */
  async #acknowledge(request: Envelope, route: Route): Promise<void> {
    let error: unknown;
    let isSent = false;
    for (const flow of route.flows) {
      const sending = this.#addressing
        .attempt(request, flow, request.branch, mayUseTcp(route))
        .then(({ message, carrier }) => this.#context.send(message, carrier));
      error = await sending.catch((cause: unknown) => cause);
      isSent ||= !error;
      if (isSent && !route.isGuess) return;
    }
    if (!isSent) throw error;
  }

  #start(
    request: Envelope,
    route: Route,
    prepare: (flow: SipFlow, branch: string) => Promise<Attempt>,
    listener: RequestListener,
    onAnswer?: () => void,
  ): Promise<void> {
    const key = keyOf(request);
    let noted: Attempt | undefined;
    const transaction = new ClientTransaction(request, route, this.#context, {
      prepare,
      onFailure: (error) => listener.onFailure(error),
      onResponse: (response, attempt) => {
        onAnswer?.();
        if (attempt && attempt !== noted) this.#noteAnswered(route, attempt.flow);
        noted = attempt;
        listener.onResponse(response, attempt, route);
      },
      onEnd: () => {
        this.#pending.delete(key);
        this.#ended.set(key, transaction);
      },
    });
    this.#pending.set(key, transaction);
    return transaction.start();
  }

  #noteAnswered(route: Route, flow: SipFlow): void {
    this.#router.noteAnswered(route, flow);
    if (route.dialog || !flow.reliable || route.flows[0]?.reliable) return;
    this.#context.logger?.warn(
      { peer: flowName(flow) },
      `no answer over UDP, so SIP now goes over ${flow.protocol.toUpperCase()}. ` +
        'Set the transport option to spare the wait.',
    );
  }

  #find(message: Envelope): ClientTransaction | undefined {
    const key = keyOf(message);
    return this.#pending.get(key) ?? this.#ended.get(key);
  }
}

/** Not if the account or the URI asks for UDP by name. */
function mayUseTcp({ hop }: Route): boolean {
  return hop !== undefined && hop.protocol === undefined;
}

/** sip.js draws a branch from only ten million, so the Call-ID is part of the key. */
function keyOf({ branch, callId, sequence, method }: Envelope): string {
  return `${branch.split('~')[0]} ${callId} ${sequence} ${method}`;
}
