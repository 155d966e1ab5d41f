import { SrtpContext } from './context.js';
import type { MasterKey } from './master-key.js';

/** A replaced key is still accepted until this many packets have come under the new one. */
const OVERLAP_PACKETS = 100;

/** Both directions of SRTP and SRTCP, across changes of key. Without a key, nothing passes. */
export class SrtpSession {
  #outbound: SrtpContext | undefined;
  /** Forks may make us return to a key, whose key stream must not start again. */
  readonly #used = new WeakMap<MasterKey, SrtpContext>();
  #inbound: SrtpContext | undefined;
  #replaced: SrtpContext | undefined;
  #overlap = 0;

  sendWith(key: MasterKey): void {
    this.#outbound = this.#used.get(key) ?? new SrtpContext(key);
    this.#used.set(key, this.#outbound);
  }

  receiveWith(key: MasterKey): void {
    if (key.equals(this.#inbound?.key)) return;
    const known = key.equals(this.#replaced?.key) ? this.#replaced : undefined;
    this.#replaced = this.#inbound;
    this.#inbound = known ?? new SrtpContext(key);
    this.#overlap = OVERLAP_PACKETS;
  }

  protect(packet: Buffer): Buffer | undefined {
    return this.#outbound?.protect(packet, this.#inbound?.rtcpTag);
  }

  unprotect(packet: Buffer): Buffer | undefined {
    const plain = this.#inbound?.unprotect(packet, this.#replaced);
    if (this.#overlap === 0) return plain;
    if (plain) this.#overlap -= 1;
    return plain ?? this.#replaced?.unprotect(packet);
  }
}
