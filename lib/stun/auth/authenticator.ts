import type { Attributes } from '../../wire/attributes.js';
import { type Credentials, PASSWORD_HASHES } from '../../wire/auth/credentials.js';
import { signerOf } from '../../wire/auth/integrity.js';
import type { EncodeOptions } from '../../wire/encode.js';
import type { Nonces } from './nonces.js';

/** The password of a user name, or nothing for an unknown user. */
export type GetPassword = (username: string) => string | undefined;

export type AuthResult =
  | { readonly signing: EncodeOptions }
  | { readonly refusal: 400 | 401 | 438; readonly challenge?: Attributes };

interface LongTerm {
  readonly realm: string;
  readonly nonces: Nonces;
}

/** RFC 8489 §9.1.3 for short-term credentials; §9.2.4 for long-term ones, which have a realm. */
export class Authenticator {
  readonly #getPassword: GetPassword;
  readonly #longTerm: LongTerm | undefined;

  constructor(getPassword: GetPassword, longTerm: LongTerm | undefined) {
    this.#getPassword = getPassword;
    this.#longTerm = longTerm;
  }

  check(attributes: Attributes, packet: Uint8Array, address: string): AuthResult {
    const { username, nonce } = attributes;
    const isSigned = attributes.messageIntegrity ?? attributes.messageIntegritySha256;
    if (!this.#longTerm) {
      if (!isSigned || username === undefined) return { refusal: 400 };
      return this.#verify(attributes, packet, { username }) ?? { refusal: 401 };
    }

    const { realm, nonces } = this.#longTerm;
    const challenge = (refusal: 401 | 438): AuthResult => ({
      refusal,
      challenge: { realm, nonce: nonces.issue(address) },
    });
    if (!isSigned) return challenge(401);
    if (username === undefined || attributes.realm === undefined || nonce === undefined) {
      return { refusal: 400 };
    }
    const passwordHash = PASSWORD_HASHES[attributes.passwordAlgorithm?.algorithm ?? 1];
    if (!passwordHash) return { refusal: 400 };
    const result = this.#verify(attributes, packet, { username, realm, passwordHash });
    if (!result) return challenge(401);
    return nonces.isFresh(nonce, address) ? result : challenge(438);
  }

  #verify(
    attributes: Attributes,
    packet: Uint8Array,
    user: Omit<Credentials, 'password'> & { username: string },
  ): AuthResult | undefined {
    const password = this.#getPassword(user.username);
    // A look-up in a plain object gives a function for the user name "constructor".
    if (typeof password !== 'string') return undefined;
    const credentials = signerOf(packet, { ...user, password });
    if (!credentials) return undefined;
    const integrity = attributes.messageIntegritySha256 ? 'sha256' : 'sha1';
    return { signing: { credentials, integrity } };
  }
}
