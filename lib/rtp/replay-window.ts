/** Over 20 s of audio: RFC 3711 §3.3.2 asks for at least 64 packets. */
const WINDOW_PACKETS = 1024;

/** Remembers which of the latest packet indexes have been seen. */
export class ReplayWindow {
  /** -1 until a packet has been added. */
  highest = -1;
  /** A ring of bits. */
  readonly #seen = new Array<number>(WINDOW_PACKETS / 16).fill(0);

  /** False for an index that has been added, or is too old to tell. */
  isFresh(index: number): boolean {
    if (index > this.highest) return true;
    if (index < 0 || this.highest - index >= WINDOW_PACKETS) return false;
    const bit = index % WINDOW_PACKETS;
    return ((this.#seen[bit >> 4] ?? 0) & (1 << (bit & 15))) === 0;
  }

  add(index: number): void {
    if (index - this.highest >= WINDOW_PACKETS) this.#seen.fill(0);
    else for (let skipped = this.highest + 1; skipped < index; skipped++) this.#set(skipped, 0);
    this.#set(index, 1);
    this.highest = Math.max(this.highest, index);
  }

  #set(index: number, value: 0 | 1): void {
    const bit = index % WINDOW_PACKETS;
    const others = (this.#seen[bit >> 4] ?? 0) & ~(1 << (bit & 15));
    this.#seen[bit >> 4] = others | (value << (bit & 15));
  }
}
