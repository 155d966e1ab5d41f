import type { Core, UserAgent } from 'sip.js';
import { throwIfAborted, untilAborted } from '../../../lib/base/abort.js';
import { formatDuration } from '../../../lib/base/duration.js';
import { StunmuxError } from '../../../lib/base/errors.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Account } from '../signalling/account.js';
import type { SipFlow } from '../transport/flow.js';
import type { Hop } from '../transport/locate-sip.js';
import type { Locator } from '../transport/locator.js';
import type { OwnAddress } from '../transport/own-address.js';
import type { Provider } from '../transport/provider.js';
import type { Route } from '../transport/router.js';
import { TRANSACTION_TIMEOUT_MS } from '../transport/timers.js';
import type { TransactionLayer } from '../transport/transaction-layer.js';
import type { Attempt } from '../transport/transactions/addressing.js';
import type { RequestListener } from '../transport/transactions/client-transactions.js';

export interface RegistrarClientParts {
  readonly account: Account;
  readonly userAgent: UserAgent;
  readonly transactions: TransactionLayer;
  readonly locator: Locator;
  readonly provider: Provider;
  readonly own: OwnAddress;
  readonly closed: AbortSignal;
}

export interface Answer {
  readonly response: Core.IncomingResponseMessage;
  /** The attempt that it answers. */
  readonly attempt: Attempt | undefined;
}

/** The way to the registrar. Every answer that comes back on it tells where we are. */
export class RegistrarClient {
  /** The flow that the last answer came on. */
  lastFlow: SipFlow | undefined;
  readonly #parts: RegistrarClientParts;
  readonly #hop: Hop;

  constructor(parts: RegistrarClientParts) {
    this.#parts = parts;
    this.#hop = { ...parts.account.firstHop, protocol: parts.account.protocol };
  }

  get name(): string {
    return formatHostPort(this.#hop);
  }

  /** The flow that the next request takes. */
  async flow(): Promise<SipFlow> {
    throwIfAborted(this.#parts.closed);
    return (await this.#parts.locator.locate(this.#hop)).flows[0] as SipFlow;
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

  /** Resolves with the final response, whatever its status. Challenges are answered on the way. */
  async ask(request: Core.OutgoingRequestMessage, edit?: RequestListener['edit']): Promise<Answer> {
    const { userAgent, transactions, closed } = this.#parts;
    throwIfAborted(closed);
    const answer = new Promise<Answer>((resolve, reject) => {
      let attempt: Attempt | undefined;
      let route: Route | undefined;
      const onFinal = ({ message }: Core.IncomingResponse): void => {
        // What sip.js makes up at a timeout has no headers.
        if (message.callId) resolve({ response: message, attempt });
        else reject(this.#timeout(route));
      };
      transactions.watchers.set(request.callId, {
        edit,
        onRoute: (chosen) => {
          route = chosen;
        },
        onFailure: reject,
        onResponse: ({ via }, answered) => {
          attempt = answered;
          if (!attempt) return;
          this.lastFlow = attempt.flow;
          this.#parts.provider.add(this.#hop, attempt.flow.remote);
          this.#parts.own.noteRegistrarVia(via, attempt);
        },
      });
      const delegate = { onAccept: onFinal, onRedirect: onFinal, onReject: onFinal };
      userAgent.userAgentCore.request(request, delegate);
    });
    return untilAborted(answer, closed).finally(() => transactions.watchers.delete(request.callId));
  }

  #timeout(route: Route | undefined): StunmuxError {
    const flows = [...(route?.flows ?? []), ...(route?.fallbacks ?? [])];
    const protocols = [...new Set(flows.map(({ protocol }) => protocol.toUpperCase()))];
    const advice = `Check its address and port, and that it takes SIP over ${protocols.join(' or ') || 'UDP'}.`;
    return new StunmuxError(
      'TIMEOUT',
      `no answer from the registrar ${this.name} in ${formatDuration(TRANSACTION_TIMEOUT_MS)}. ` +
        (route?.dnsWarning ?? advice),
    );
  }
}
