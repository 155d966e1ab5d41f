import { StunmuxError } from '../../base/errors.js';
import type { Attributes } from '../../wire/attributes.js';
import { olderForm } from '../../wire/auth/credentials.js';
import { type IntegrityHash, verifyIntegrity } from '../../wire/auth/integrity.js';
import { errorCodeOf, type StunMessage } from '../../wire/message.js';
import type { StunAgent } from '../agent.js';
import type { Incoming, Reply, Transaction } from '../transactions.js';
import type { UserCredentials } from './signing.js';
import { firstSigning, type Signing, signingFor, UNSIGNED } from './signing.js';

export interface AuthOptions {
  readonly credentials?: UserCredentials | undefined;
  /** The signature's hash, `sha1` by default. */
  readonly integrity?: IntegrityHash | undefined;
  readonly fingerprint?: boolean | undefined;
}

export interface SessionOptions extends AuthOptions {
  /** coturn leaves many of its refusals unsigned. A redirection must be signed all the same. */
  readonly acceptsUnsignedErrors?: boolean | undefined;
}

export type Delivery = Omit<Transaction, 'request' | 'verify'>;

/** Enough after a refused short-term signature, a challenge, a stale nonce and a refused NFC. */
const MAX_ATTEMPTS = 5;

/** Signs requests of any method for one server, and holds its realm and nonce between them. */
export class AuthSession {
  sawBadSignature = false;
  readonly #agent: StunAgent;
  readonly #options: SessionOptions;
  #user: UserCredentials | undefined;
  #signing: Signing;

  constructor(agent: StunAgent, options: SessionOptions) {
    this.#agent = agent;
    this.#options = options;
    this.#user = options.credentials;
    this.#signing = firstSigning(options.credentials, options.integrity);
  }

  get isSigning(): boolean {
    return this.#signing !== UNSIGNED;
  }

  /** The final response, after any challenges. `build` makes each attempt, with a new ID. */
  async request(build: (auth: Attributes) => StunMessage, delivery: Delivery): Promise<Reply> {
    for (let attempt = 1; ; attempt++) {
      const signing = this.#signing;
      const verify = (response: Incoming): string | undefined => this.#verify(response, signing);
      const reply = await this.#agent.transact(
        { ...delivery, request: build(signing.attributes), verify },
        { ...signing, fingerprint: this.#options.fingerprint },
      );
      const next = attempt < MAX_ATTEMPTS && this.#nextSigning(reply.message, signing, attempt);
      if (!next) return reply;
      this.#signing = next;
    }
  }

  #nextSigning(response: StunMessage, used: Signing, attempt: number): Signing | undefined {
    const user = this.#user;
    const { integrity } = this.#options;
    if (!user) return undefined;
    const code = errorCodeOf(response);
    const wasLongTerm = used.credentials?.realm !== undefined;
    // A long-term server says 400 to a short-term signature, and challenges an unsigned request.
    if (code === 400) return used.credentials && !wasLongTerm ? UNSIGNED : undefined;
    if (code !== 401 && code !== 438) return undefined;
    const challenged = signingFor(response, user, integrity);
    // A server that has restarted may refuse an earlier request's nonce with 401.
    if (code === 438 || (challenged && (!wasLongTerm || attempt === 1))) return challenged;
    if (!used.credentials || !olderForm(used.credentials)) return undefined;
    this.#user = { ...user, normalization: 'NFKC' };
    return wasLongTerm
      ? signingFor(response, this.#user, integrity)
      : firstSigning(this.#user, integrity);
  }

  /** A forged answer must not end the wait for the real one (RFC 8489 §9.1.4). */
  #verify({ message, packet }: Incoming, { credentials }: Signing): string | undefined {
    const code = errorCodeOf(message);
    // A server that could not verify us cannot sign its refusal either (§9.2.5 allows no 400).
    const isRefusal = code === 401 || code === 438 || (code === 400 && !credentials?.realm);
    if (this.#options.acceptsUnsignedErrors && code !== undefined && code >= 400) return undefined;
    if (!credentials || isRefusal || verifyIntegrity(packet, credentials)) return undefined;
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
