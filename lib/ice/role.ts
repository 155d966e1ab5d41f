import { randomBytes } from 'node:crypto';
import type { Attributes } from '../wire/attributes.js';

/** Which side nominates, and how to settle it when both or neither do (RFC 8445 §7.3.1.1). */
export class Role {
  isControlling: boolean;
  readonly #tieBreaker = randomBytes(8).readBigUInt64BE();

  constructor(isControlling: boolean) {
    this.isControlling = isControlling;
  }

  /** What each check says of our role. */
  get attributes(): Attributes {
    return { [this.isControlling ? 'iceControlling' : 'iceControlled']: this.#tieBreaker };
  }

  /** Gives way to a peer that claims our role, if it wins the tie. False if the peer must. */
  settle({ iceControlling, iceControlled }: Attributes): boolean {
    const theirs = this.isControlling ? iceControlling : iceControlled;
    if (theirs === undefined) return true;
    const shouldControl = this.#tieBreaker >= theirs;
    if (shouldControl === this.isControlling) return false;
    this.isControlling = shouldControl;
    return true;
  }
}
