import type { Core, UserAgent } from 'sip.js';
import { formatDuration, StunmuxError } from '../../../lib/index.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Account } from '../signalling/account.js';
import type { ResponseListener } from '../transport/client-transaction.js';
import { phoneClosed, type SipFlow } from '../transport/flow.js';
import type { OwnAddress } from '../transport/own-address.js';
import type { Router } from '../transport/router.js';
import { TRANSACTION_TIMEOUT_MS } from '../transport/timers.js';
import type { TransactionLayer } from '../transport/transaction-layer.js';

export interface RegistrarClientParts {
  readonly account: Account;
  readonly userAgent: UserAgent;
  readonly transactions: TransactionLayer;
  readonly router: Router;
  readonly own: OwnAddress;
}

/** The way to the registrar. Every answer that comes back on it tells where we are. */
export class RegistrarClient {
  readonly #parts: RegistrarClientParts;
  readonly #waiting = new Set<(error: StunmuxError) => void>();
  #isClosed = false;

  constructor(parts: RegistrarClientParts) {
    this.#parts = parts;
  }

  get name(): string {
    return formatHostPort(this.#parts.account.firstHop);
  }

  /** The flow that the next request takes. */
  async flow(): Promise<SipFlow> {
    const [flow] = this.#isClosed
      ? []
      : await this.#parts.router.locate(this.#parts.account.firstHop);
    if (!flow) throw phoneClosed();
    return flow;
  }

  /** Holds the NAT's mapping open without asking anything. */
  async ping(): Promise<void> {
    (await this.flow()).ping();
  }

  /** A request to the registrar itself. */
  compose(
    method: 'REGISTER' | 'OPTIONS',
    options: Core.OutgoingRequestMessageOptions = {},
  ): Core.OutgoingRequestMessage {
    const { uri, registrarUri } = this.#parts.account;
    const to = method === 'REGISTER' ? uri : registrarUri;
    const core = this.#parts.userAgent.userAgentCore;
    return core.makeOutgoingRequestMessage(method, registrarUri, uri, to, options);
  }

  /** Resolves with the final response, whatever its status. sip.js answers a challenge on the way. */
  ask(
    request: Core.OutgoingRequestMessage,
    onResponse?: ResponseListener,
  ): Promise<Core.IncomingResponseMessage> {
    if (this.#isClosed) return Promise.reject(phoneClosed());
    const { userAgent, transactions, own } = this.#parts;
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        finish();
        reject(error);
      };
      const finish = (): void => {
        if (this.#waiting.delete(fail)) transactions.watchers.delete(request.callId);
      };
      const onFinal = ({ message }: Core.IncomingResponse): void => {
        finish();
        // What sip.js makes up at a timeout has no headers.
        if (message.callId) resolve(message);
        else reject(this.#timeout());
      };
      this.#waiting.add(fail);
      transactions.watchers.set(request.callId, {
        onFailure: fail,
        onResponse(response, attempt) {
          own.noteRegistrarVia(response.via, attempt);
          onResponse?.(response, attempt);
        },
      });
      const delegate = { onAccept: onFinal, onRedirect: onFinal, onReject: onFinal };
      userAgent.userAgentCore.request(request, delegate);
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const fail of this.#waiting) fail(phoneClosed());
  }

  #timeout(): StunmuxError {
    return new StunmuxError(
      'TIMEOUT',
      `no answer from the registrar ${this.name} in ${formatDuration(TRANSACTION_TIMEOUT_MS)}. ` +
        'Check its address and port, and that it takes SIP over UDP.',
    );
  }
}
