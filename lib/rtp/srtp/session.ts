import { SrtpContext } from './context.js';
import type { MasterKey } from './master-key.js';

/** A replaced key is still accepted until this many packets have come under the new one. */
const OVERLAP_PACKETS = 100;

/** Both directions of SRTP and SRTCP, across changes of key. Without a key, nothing passes. */
export class SrtpSession {
  #outbound: SrtpContext | undefined;
  #inbound: SrtpContext | undefined;
  #replaced: SrtpContext | undefined;
  #overlap = 0;

  /** The key in use may be given again. An earlier one must not: its key stream would repeat. */
  sendWith(key: MasterKey): void {
    if (!key.equals(this.#outbound?.key)) this.#outbound = new SrtpContext(key);
  }

  receiveWith(key: MasterKey): void {
    if (key.equals(this.#inbound?.key)) return;
    const known = key.equals(this.#replaced?.key) ? this.#replaced : undefined;
    this.#replaced = this.#inbound;
    this.#inbound = known ?? new SrtpContext(key);
    this.#overlap = OVERLAP_PACKETS;
  }

  protect(packet: Buffer): Buffer | undefined {
    return this.#outbound?.protect(packet);
  }

  unprotect(packet: Buffer): Buffer | undefined {
    const plain = this.#inbound?.unprotect(packet, this.#replaced);
    if (this.#overlap === 0) return plain;
    if (plain) this.#overlap -= 1;
    return plain ?? this.#replaced?.unprotect(packet);
  }
}
