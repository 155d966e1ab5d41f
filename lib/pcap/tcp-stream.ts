import type { Packet } from './packet-decoder.js';

/** A segment that the capture missed is not sent again, so the wait for it must end. */
const GAP_TIMEOUT_MS = 1000;
const MAX_WAITING_SEGMENTS = 64;
const MAX_WAITING_BYTES = 2 ** 17;

/** `packet.payload` holds only new bytes. After a gap, they do not follow the ones before. */
export type StreamListener = (packet: Packet, isAfterGap: boolean) => void;

/** Puts one direction of a TCP connection in order, without its repeats. */
export class TcpStream {
  readonly #listener: StreamListener;
  #next: number;
  #isAfterGap = false;
  /** In the order of their bytes. */
  readonly #waiting: { sequence: number; packet: Packet }[] = [];

  constructor(firstSequence: number, listener: StreamListener) {
    this.#next = firstSequence;
    this.#listener = listener;
  }

  add(packet: Packet, sequence: number): void {
    if (this.#ahead(sequence) <= 0) {
      this.#deliver(packet, sequence);
      this.#drain();
      return;
    }
    this.#waiting.push({ sequence, packet: { ...packet, payload: Buffer.from(packet.payload) } });
    this.#waiting.sort((a, b) => this.#ahead(a.sequence) - this.#ahead(b.sequence));
    const bytes = this.#waiting.reduce((sum, waiting) => sum + waiting.packet.payload.length, 0);
    const isFull = this.#waiting.length > MAX_WAITING_SEGMENTS || bytes > MAX_WAITING_BYTES;
    this.skipGaps(isFull ? Number.POSITIVE_INFINITY : packet.time);
  }

  /** Delivers what has waited too long by `now` for the bytes before it. */
  skipGaps(now: number): void {
    for (let [first] = this.#waiting; first; [first] = this.#waiting) {
      if (now - first.packet.time < GAP_TIMEOUT_MS) return;
      this.#next = first.sequence;
      this.#isAfterGap = true;
      this.#drain();
    }
  }

  /** Sequence numbers wrap at 32 bits. */
  #ahead(sequence: number): number {
    return (sequence - this.#next) | 0;
  }

  #drain(): void {
    for (let [first] = this.#waiting; first; [first] = this.#waiting) {
      if (this.#ahead(first.sequence) > 0) return;
      this.#waiting.shift();
      this.#deliver(first.packet, first.sequence);
    }
  }

  #deliver(packet: Packet, sequence: number): void {
    const seen = Math.abs(this.#ahead(sequence));
    if (seen >= packet.length) return;
    const isAfterGap = this.#isAfterGap;
    this.#next = (sequence + packet.length) >>> 0;
    this.#isAfterGap = packet.payload.length < packet.length;
    const payload = packet.payload.subarray(seen);
    this.#listener({ ...packet, payload, length: packet.length - seen }, isAfterGap);
  }
}
