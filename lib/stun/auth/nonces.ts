import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Clock } from '../../base/clock.js';

const LIFETIME_MS = 10 * 60_000;

/** Long-term nonces that prove their own age and owner, so that the responder stores none. */
export class Nonces {
  readonly #clock: Clock;
  readonly #key: string | Buffer;

  constructor(clock: Clock, secret?: string) {
    this.#clock = clock;
    this.#key = secret || randomBytes(32);
  }

  issue(address: string): string {
    return this.#sign(address, Math.ceil(this.#clock.now() + LIFETIME_MS));
  }

  isFresh(nonce: string, address: string): boolean {
    const expiry = Number.parseInt(nonce, 16);
    const given = Buffer.from(nonce);
    const expected = Buffer.from(this.#sign(address, expiry));
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) return false;
    return expiry > this.#clock.now();
  }

  #sign(address: string, expiry: number): string {
    const proof = createHmac('sha256', this.#key).update(`${expiry} ${address}`).digest('hex');
    return `${expiry.toString(16)}-${proof.slice(0, 16)}`;
  }
}
