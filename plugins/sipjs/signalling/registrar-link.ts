import type { Core, UserAgent } from 'sip.js';
import { type Endpoint, formatDuration, StunmuxError } from '../../../lib/index.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Account } from './account.js';
import type { ResponseListener } from './client-transaction.js';
import { closed } from './errors.js';
import type { Exchange } from './exchange.js';
import type { OwnAddress } from './own-address.js';
import type { Router } from './router.js';
import { TRANSACTION_TIMEOUT } from './timing.js';

export interface LinkParts {
  readonly account: Account;
  readonly userAgent: UserAgent;
  readonly exchange: Exchange;
  readonly router: Router;
  readonly own: OwnAddress;
}

/** The way to the registrar. Every answer that comes back on it tells where we are. */
export class RegistrarLink {
  readonly #parts: LinkParts;
  readonly #waiting = new Set<(error: StunmuxError) => void>();
  #isClosed = false;

  constructor(parts: LinkParts) {
    this.#parts = parts;
  }

  get name(): string {
    return formatHostPort(this.#parts.account.firstHop);
  }

  /** The server that the next request goes to. */
  async server(): Promise<Endpoint> {
    const [server] = this.#isClosed
      ? []
      : await this.#parts.router.locate(this.#parts.account.firstHop);
    if (!server) throw closed();
    return server;
  }

  /** Holds the NAT's mapping open without asking anything. */
  async ping(): Promise<void> {
    this.#parts.exchange.ping(await this.server());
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
    if (this.#isClosed) return Promise.reject(closed());
    const { userAgent, exchange, own } = this.#parts;
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        finish();
        reject(error);
      };
      const finish = (): void => {
        if (this.#waiting.delete(fail)) exchange.watchers.delete(request.callId);
      };
      const onFinal = ({ message }: Core.IncomingResponse): void => {
        finish();
        // What sip.js makes up at a timeout has no headers.
        if (message.callId) resolve(message);
        else reject(this.#timeout());
      };
      this.#waiting.add(fail);
      exchange.watchers.set(request.callId, {
        onFailure: fail,
        onResponse(response, attempt) {
          own.hearFromRegistrar(response.via, attempt);
          onResponse?.(response, attempt);
        },
      });
      const delegate = { onAccept: onFinal, onRedirect: onFinal, onReject: onFinal };
      userAgent.userAgentCore.request(request, delegate);
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const fail of this.#waiting) fail(closed());
  }

  #timeout(): StunmuxError {
    return new StunmuxError(
      'TIMEOUT',
      `no answer from the registrar ${this.name} in ${formatDuration(TRANSACTION_TIMEOUT)}. ` +
        'Check its address and port, and that it takes SIP over UDP.',
    );
  }
}
