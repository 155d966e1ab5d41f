import type { Attributes } from '../../wire/attributes.js';
import { type Normalization, PASSWORD_HASHES, userhashOf } from '../../wire/auth/credentials.js';
import type { IntegrityHash } from '../../wire/auth/integrity.js';
import type { EncodeOptions } from '../../wire/encode.js';
import type { StunMessage } from '../../wire/message.js';

/** Short-term or long-term, as the server asks. Giving the realm saves a round trip. */
export interface UserCredentials {
  readonly username: string;
  readonly password: string;
  readonly realm?: string | undefined;
  /** Matters only beyond ASCII. Left out, NFC is tried first, and NFKC if the server refuses it. */
  readonly normalization?: Normalization | undefined;
}

/** What a request carries to prove who sent it. */
export interface Signing extends EncodeOptions {
  readonly attributes: Attributes;
}

export const UNSIGNED: Signing = { attributes: {} };

/** A long-term exchange starts unsigned, to learn the nonce (RFC 8489 §9.2.3.1). */
export function firstSigning(user: UserCredentials | undefined, hash?: IntegrityHash): Signing {
  if (!user || user.realm !== undefined) return UNSIGNED;
  const { username, password, normalization } = user;
  return { attributes: { username }, credentials: { password, normalization }, integrity: hash };
}

/** A nonce that starts so goes on with the server's security features, in base64 (§9.2). */
const FEATURES = /^obMatJos2([A-Za-z0-9+/]{4})/;
// The RFC's text counts these bits from the left, and its test vector from the right.
const OFFERS_ALGORITHMS = 0x800001;
const WANTS_USERHASH = 0x400002;

/** The signing that a 401 or 438 asks for (§9.2.5), if it is a challenge that we can meet. */
export function signingFor(
  challenge: StunMessage,
  { username, password, normalization }: UserCredentials,
  hash?: IntegrityHash,
): Signing | undefined {
  const { realm, nonce, passwordAlgorithms } = challenge.attributes;
  if (realm === undefined || nonce === undefined) return undefined;
  const features = Buffer.from(FEATURES.exec(nonce)?.[1] ?? 'AAAA', 'base64').readUIntBE(0, 3);
  const passwordAlgorithm = passwordAlgorithms?.find(({ algorithm }) => PASSWORD_HASHES[algorithm]);
  // A list that the nonce promises and the message lacks was removed on the way, to force MD5.
  if (!passwordAlgorithm && (passwordAlgorithms || features & OFFERS_ALGORITHMS)) return undefined;

  const user =
    features & WANTS_USERHASH
      ? { userhash: userhashOf(username, realm, normalization) }
      : { username };
  const passwordHash = PASSWORD_HASHES[passwordAlgorithm?.algorithm ?? 1];
  return {
    attributes: { ...user, realm, nonce, passwordAlgorithms, passwordAlgorithm },
    credentials: { username, password, realm, passwordHash, normalization },
    integrity: passwordAlgorithm ? 'sha256' : hash,
  };
}
