import { addressClass, isHostAddress } from '../../net/address.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../../net/endpoint.js';
import type { Attributes } from '../../wire/attributes.js';
import type { StunMessage } from '../../wire/message.js';
import type { StunAgent } from '../agent.js';
import { type AuthOptions, AuthSession, badSignature } from '../auth/session.js';
import { bindingMessage, mappedBy } from '../binding.js';

/** What a Binding request holds. */
export interface MessageOptions extends AuthOptions {
  /** Sends RFC 3489's cookie-less form. */
  readonly classic?: boolean | undefined;
  /** More attributes, such as ICE's. */
  readonly attributes?: Attributes | undefined;
}

export interface BindingResult {
  /** Our endpoint, as the server saw it. */
  readonly mapped: Endpoint;
  readonly rtt: number;
  /** The endpoint that answered. */
  readonly server: Endpoint;
  readonly response: StunMessage;
}

export interface ExchangeOptions extends MessageOptions {
  readonly rto: number;
  readonly maxTries: number;
  readonly signal: AbortSignal;
  /** The agent that talks to an endpoint. */
  reach(endpoint: Endpoint): StunAgent | Promise<StunAgent>;
}

const MAX_REDIRECTS = 3;

/** Getting one endpoint to answer a Binding request, through its challenges and redirections. */
export class BindingExchange {
  /** For the error message, should time run out. */
  tries = 0;
  readonly #options: ExchangeOptions;
  readonly #sessions = new Map<Endpoint, AuthSession>();

  constructor(options: ExchangeOptions) {
    this.#options = options;
  }

  get sawBadSignature(): boolean {
    return [...this.#sessions.values()].some((session) => session.sawBadSignature);
  }

  async ask(server: Endpoint): Promise<BindingResult> {
    const { credentials, attributes, classic, rto, maxTries, signal } = this.#options;
    const session = new AuthSession(await this.#options.reach(server), this.#options);
    this.#sessions.set(server, session);
    const { message, rtt } = await session.request(
      (auth) => bindingMessage('request', { ...attributes, ...auth }, classic),
      { to: server, rto, maxTries, signal, onTry: () => this.tries++ },
    );
    if (message.class === 'success' && credentials && !session.isSigning) {
      throw badSignature(formatEndpoint(server));
    }
    const alternate = redirectionOf(message, server, [...this.#sessions.keys()]);
    if (alternate) return this.ask(alternate);
    return { mapped: mappedBy(server, message), rtt, server, response: message };
  }
}

/** Where a 300 response sends us, if it is safe to follow. `visited` includes `server`. */
export function redirectionOf(
  response: StunMessage,
  server: Endpoint,
  visited: readonly Endpoint[],
): Endpoint | undefined {
  const { errorCode, alternateServer: alternate } = response.attributes;
  const isSafe =
    errorCode?.code === 300 &&
    alternate?.family === server.family &&
    isHostAddress(alternate.address) &&
    // A server on the internet must not aim us at this host or its LAN.
    ['global', addressClass(server.address)].includes(addressClass(alternate.address)) &&
    visited.length <= MAX_REDIRECTS &&
    !visited.some((other) => sameEndpoint(other, alternate));
  return isSafe ? alternate : undefined;
}
