import type { HostPort } from '../../../lib/index.js';
import { type Envelope, tagOf } from '../../../lib/sip/fields.js';
import { withOwnVia } from '../../../lib/sip/rewrite.js';
import {
  type Attempt,
  branchFor,
  ClientTransaction,
  originalBranch,
  type ResponseListener,
} from './client-transaction.js';
import type { Router } from './router.js';
import { Table } from './table.js';
import { TRANSACTION_TIMEOUT } from './timing.js';
import type { Wire } from './wire.js';

const MOST_REMEMBERED = 4096;
/** A call may ring for as long as the callee lets it. */
const LONGEST_RING = 3_600_000;

/** Sends sip.js's requests, and matches the responses to them. */
export class ClientTransactions {
  readonly #open = new Table<ClientTransaction>({
    capacity: MOST_REMEMBERED,
    lifetime: LONGEST_RING,
  });
  readonly #answered = new Table<ClientTransaction>({
    capacity: MOST_REMEMBERED,
    lifetime: TRANSACTION_TIMEOUT,
  });
  readonly #wire: Wire;
  readonly #router: Router;

  constructor(wire: Wire, router: Router) {
    this.#wire = wire;
    this.#router = router;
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
      if (first) await this.#wire.send(withOwnVia(request, first.own, first.branch), first.server);
      return;
    }

    const key = keyOf(request);
    const transaction = new ClientTransaction(
      request,
      attempts,
      this.#wire,
      (response, attempt) => {
        this.#router.answered(hop, attempt.server);
        if ((response.status ?? 0) >= 200) {
          this.#open.delete(key);
          this.#answered.set(key, transaction);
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
    return this.#open.get(key) ?? this.#answered.get(key);
  }

  async #attemptsFor(request: Envelope, hop: HostPort): Promise<Attempt[]> {
    const servers = await this.#router.locate(hop);
    // A re-INVITE tells the peer where to find us from now on, often because the network changed.
    if (request.method === 'INVITE' && tagOf(request, 'To') && servers[0]) {
      await this.#wire.confirmOwnEndpoint(servers[0]);
    }
    return Promise.all(
      servers.map(async (server, index) => ({
        server,
        own: await this.#wire.ownEndpoint(server),
        branch: branchFor(request.branch, index),
      })),
    );
  }
}

/** sip.js draws a branch from only ten million, so the Call-ID is part of the key. */
function keyOf({ branch, callId, sequence, method }: Envelope): string {
  return `${originalBranch(branch)} ${callId} ${sequence} ${method}`;
}
