import { StunmuxError } from '../base/errors.js';
import { addressClass, isHostAddress } from '../net/address.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import type { Attributes } from '../wire/attributes.js';
import { type IntegrityHash, verifyIntegrity } from '../wire/integrity.js';
import type { StunMessage } from '../wire/message.js';
import type { StunAgent } from './agent.js';
import { bindingMessage, mappedBy } from './binding.js';
import type { UserCredentials } from './signing.js';
import { firstSigning, type Signing, signingFor, UNSIGNED } from './signing.js';
import type { Incoming, Reply } from './transactions.js';

/** What a Binding request holds. */
export interface MessageOptions {
  readonly credentials?: UserCredentials | undefined;
  /** The signature's hash, `sha1` by default. */
  readonly integrity?: IntegrityHash | undefined;
  readonly fingerprint?: boolean | undefined;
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

export interface Terms extends MessageOptions {
  readonly rto: number;
  readonly maxTries: number;
  readonly signal: AbortSignal;
  /** The agent that talks to an endpoint. */
  reach(endpoint: Endpoint): StunAgent | Promise<StunAgent>;
}

const MOST_REDIRECTS = 3;
/** Short-term refused, a challenge, a stale nonce, and one to spare. */
const MOST_REQUESTS = 5;

/** Getting one endpoint to answer a Binding request, through its challenges and redirections. */
export class Conversation {
  readonly #terms: Terms;
  readonly #visited: Endpoint[] = [];
  /** For the error message, should time run out. */
  tries = 0;
  sawBadSignature = false;

  constructor(terms: Terms) {
    this.#terms = terms;
  }

  async ask(server: Endpoint): Promise<BindingResult> {
    this.#visited.push(server);
    const { message, rtt } = await this.#authenticate(await this.#terms.reach(server), server);
    const { errorCode, alternateServer } = message.attributes;
    if (errorCode?.code === 300 && alternateServer && this.#mayFollow(server, alternateServer)) {
      return this.ask(alternateServer);
    }
    return { mapped: mappedBy(server, message), rtt, server, response: message };
  }

  #mayFollow(server: Endpoint, alternate: Endpoint): boolean {
    return (
      alternate.family === server.family &&
      isHostAddress(alternate.address) &&
      // A server on the internet must not aim us at this host or its LAN.
      ['global', addressClass(server.address)].includes(addressClass(alternate.address)) &&
      this.#visited.length <= MOST_REDIRECTS &&
      !this.#visited.some((visited) => sameEndpoint(visited, alternate))
    );
  }

  async #authenticate(agent: StunAgent, server: Endpoint): Promise<Reply> {
    const { credentials, integrity } = this.#terms;
    let signing = firstSigning(credentials, integrity);
    for (let count = 1; ; count++) {
      const reply = await this.#transact(agent, server, signing);
      if (reply.message.class === 'success' && credentials && signing === UNSIGNED) {
        throw badSignature(formatEndpoint(server));
      }
      const next = count < MOST_REQUESTS && this.#nextSigning(reply.message, signing);
      if (!next) return reply;
      signing = next;
    }
  }

  #nextSigning(response: StunMessage, used: Signing): Signing | undefined {
    const { credentials, integrity } = this.#terms;
    if (!credentials || response.class !== 'error') return undefined;
    const code = response.attributes.errorCode?.code;
    const wasLongTerm = used.credentials?.realm !== undefined;
    if (code === 438 || (code === 401 && !wasLongTerm)) {
      return signingFor(response, credentials, integrity);
    }
    // A long-term server says 400 to a short-term signature, and challenges an unsigned request.
    return code === 400 && used.credentials && !wasLongTerm ? UNSIGNED : undefined;
  }

  #transact(agent: StunAgent, to: Endpoint, signing: Signing): Promise<Reply> {
    const { attributes, classic, fingerprint, rto, maxTries, signal } = this.#terms;
    const request = bindingMessage('request', { ...attributes, ...signing.attributes }, classic);
    const objectTo = (response: Incoming): string | undefined => this.#objection(response, signing);
    const onTry = (): number => this.tries++;
    return agent.transact(
      { request, to, rto, maxTries, signal, objectTo, onTry },
      { ...signing, fingerprint },
    );
  }

  /** A forged answer must not end the wait for the real one (RFC 8489 §9.1.4). */
  #objection({ message, packet }: Incoming, { credentials }: Signing): string | undefined {
    const code = message.class === 'error' ? message.attributes.errorCode?.code : undefined;
    // A server that could not verify us cannot sign its refusal either (§9.2.5 allows no 400).
    const isRefusal = code === 401 || code === 438 || (code === 400 && !credentials?.realm);
    if (!credentials || isRefusal) return undefined;
    if (verifyIntegrity(packet, credentials)) return undefined;
    this.sawBadSignature = true;
    return 'MESSAGE-INTEGRITY is missing or wrong';
  }
}

export function badSignature(server: string): StunmuxError {
  return new StunmuxError(
    'AUTH_FAILED',
    `${server} did not sign its answer with our password. Check it, or send no credentials.`,
  );
}
