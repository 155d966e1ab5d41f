import type { Core, UserAgent } from 'sip.js';
import { throwIfAborted, untilAborted } from '../../../lib/base/abort.js';
import { formatDuration, StunmuxError } from '../../../lib/index.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Account } from '../signalling/account.js';
import type { ResponseListener } from '../transport/client-transaction.js';
import type { SipFlow } from '../transport/flow.js';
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
  readonly closed: AbortSignal;
}

/** The way to the registrar. Every answer that comes back on it tells where we are. */
export class RegistrarClient {
  readonly #parts: RegistrarClientParts;

  constructor(parts: RegistrarClientParts) {
    this.#parts = parts;
  }

  get name(): string {
    return formatHostPort(this.#parts.account.firstHop);
  }

  /** The flow that the next request takes. */
  async flow(): Promise<SipFlow> {
    const { router, account, closed } = this.#parts;
    throwIfAborted(closed);
    return (await router.locate(account.firstHop))[0] as SipFlow;
  }

  /** Holds the NAT's mapping open without asking anything. */
  async ping(): Promise<void> {
    (await this.flow().catch(() => {}))?.ping();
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
  async ask(
    request: Core.OutgoingRequestMessage,
    onResponse?: ResponseListener,
  ): Promise<Core.IncomingResponseMessage> {
    const { userAgent, transactions, own, closed } = this.#parts;
    throwIfAborted(closed);
    const answer = new Promise<Core.IncomingResponseMessage>((resolve, reject) => {
      const onFinal = ({ message }: Core.IncomingResponse): void => {
        // What sip.js makes up at a timeout has no headers.
        if (message.callId) resolve(message);
        else reject(this.#timeout());
      };
      transactions.watchers.set(request.callId, {
        onFailure: reject,
        onResponse(response, attempt) {
          own.noteRegistrarVia(response.via, attempt);
          onResponse?.(response, attempt);
        },
      });
      const delegate = { onAccept: onFinal, onRedirect: onFinal, onReject: onFinal };
      userAgent.userAgentCore.request(request, delegate);
    });
    return untilAborted(answer, closed).finally(() => transactions.watchers.delete(request.callId));
  }

  #timeout(): StunmuxError {
    return new StunmuxError(
      'TIMEOUT',
      `no answer from the registrar ${this.name} in ${formatDuration(TRANSACTION_TIMEOUT_MS)}. ` +
        'Check its address and port, and that it takes SIP over UDP.',
    );
  }
}
