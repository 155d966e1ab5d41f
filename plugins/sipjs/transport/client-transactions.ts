import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { HostPort } from '../../../lib/index.js';
import { type Envelope, tagOf } from '../../../lib/sip/fields.js';
import { withOwnVia } from '../../../lib/sip/rewrite.js';
import { type Attempt, ClientTransaction, type ResponseListener } from './client-transaction.js';
import type { Router } from './router.js';
import { TRANSACTION_TIMEOUT_MS } from './timers.js';
import type { TransactionContext } from './transaction-context.js';

const MAX_TRANSACTIONS = 4096;
/** A call may ring for as long as the callee lets it. */
const MAX_RING_MS = 3_600_000;

/** Sends sip.js's requests, and matches the responses to them. */
export class ClientTransactions {
  readonly #open: ExpiringMap<ClientTransaction>;
  readonly #completed: ExpiringMap<ClientTransaction>;
  readonly #context: TransactionContext;
  readonly #router: Router;

  constructor(context: TransactionContext, router: Router) {
    this.#context = context;
    this.#router = router;
    const capacity = MAX_TRANSACTIONS;
    this.#open = new ExpiringMap(context.clock, { capacity, lifetime: MAX_RING_MS });
    this.#completed = new ExpiringMap(context.clock, {
      capacity,
      lifetime: TRANSACTION_TIMEOUT_MS,
    });
  }

  /** Rejects if the request has nowhere to go. */
  async send(request: Envelope, onResponse: ResponseListener): Promise<void> {
    const invite = this.#find({ ...request, method: 'INVITE' });
    // The transaction has already acknowledged the failure, and does so again if it is repeated.
    if (request.method === 'ACK' && invite) return;

    if (request.method === 'CANCEL') invite?.noteCancelled();

    const hop = this.#router.nextHop(request);
    const cancelled = request.method === 'CANCEL' ? invite?.attempt : undefined;
    const attempts = cancelled ? [cancelled] : await this.#attemptsFor(request, hop);
    const [first] = attempts;
    if (request.method === 'ACK') {
      if (first) await this.#context.send(withOwnVia(request, first.own, first.branch), first.flow);
      return;
    }

    const key = keyOf(request);
    const transaction = new ClientTransaction(
      request,
      attempts,
      this.#context,
      (response, attempt) => {
        this.#router.answered(hop, attempt.flow);
        if ((response.status ?? 0) >= 200) {
          this.#open.delete(key);
          this.#completed.set(key, transaction);
        }
        onResponse(response, attempt);
      },
    );
    this.#open.set(key, transaction);
    await transaction.start();
  }

  receive(response: Envelope): void {
    this.#find(response)?.receive(response);
  }

  #find(message: Envelope): ClientTransaction | undefined {
    const key = keyOf(message);
    return this.#open.get(key) ?? this.#completed.get(key);
  }

  async #attemptsFor(request: Envelope, hop: HostPort): Promise<Attempt[]> {
    const flows = await this.#router.locate(hop);
    // A re-INVITE tells the peer where to find us from now on, often because the network changed.
    if (request.method === 'INVITE' && tagOf(request, 'To') && flows[0]) {
      await this.#context.confirmOwnEndpoint(flows[0]);
    }
    return Promise.all(
      flows.map(async (flow, index) => ({
        flow,
        own: await this.#context.ownEndpoint(flow),
        // RFC 3263 §4.3: each server gets a branch of its own.
        branch: index === 0 ? request.branch : `${request.branch}~${index}`,
      })),
    );
  }
}

/** sip.js draws a branch from only ten million, so the Call-ID is part of the key. */
function keyOf({ branch, callId, sequence, method }: Envelope): string {
  return `${branch.split('~')[0]} ${callId} ${sequence} ${method}`;
}
