import { randomBytes } from 'node:crypto';
import type { SrtpCipher } from './cipher.js';
import { CounterModeCipher } from './counter-mode.js';
import { GcmCipher } from './gcm.js';

/** In the order of our offers. Every peer has the first, and some read no further. */
const SUITES = {
  AES_CM_128_HMAC_SHA1_80: { keyBytes: 16, saltBytes: 14, hmacBytes: 10 },
  AEAD_AES_256_GCM: { keyBytes: 32, saltBytes: 12, hmacBytes: 0 },
  AEAD_AES_128_GCM: { keyBytes: 16, saltBytes: 12, hmacBytes: 0 },
  AES_CM_128_HMAC_SHA1_32: { keyBytes: 16, saltBytes: 14, hmacBytes: 4 },
} as const;

export type SrtpSuite = keyof typeof SUITES;
export const SRTP_SUITES = Object.keys(SUITES) as readonly SrtpSuite[];

const lengthOf = (suite: SrtpSuite): number => SUITES[suite].keyBytes + SUITES[suite].saltBytes;

/** One direction's key and salt. They are private, so that no log of this object shows them. */
export class MasterKey {
  readonly suite: SrtpSuite;
  /** The identifier that each packet carries, if the key's owner has chosen one. */
  readonly mki: Buffer | undefined;
  readonly #bytes: Buffer;

  static random(suite: SrtpSuite): MasterKey {
    return new MasterKey(suite, randomBytes(lengthOf(suite)), undefined);
  }

  /** Nothing if the length is wrong for the suite. */
  static fromBase64(suite: SrtpSuite, text: string, mki?: Buffer): MasterKey | undefined {
    const bytes = Buffer.from(text, 'base64');
    return bytes.length === lengthOf(suite) ? new MasterKey(suite, bytes, mki) : undefined;
  }

  private constructor(suite: SrtpSuite, bytes: Buffer, mki: Buffer | undefined) {
    this.suite = suite;
    this.mki = mki;
    this.#bytes = bytes;
  }

  toBase64(): string {
    return this.#bytes.toString('base64');
  }

  equals(other: MasterKey | undefined): boolean {
    return other?.suite === this.suite && other.#bytes.equals(this.#bytes);
  }

  createCipher(): SrtpCipher {
    const { keyBytes, hmacBytes } = SUITES[this.suite];
    const [key, salt] = [this.#bytes.subarray(0, keyBytes), this.#bytes.subarray(keyBytes)];
    return hmacBytes ? new CounterModeCipher(key, salt, hmacBytes) : new GcmCipher(key, salt);
  }
}
