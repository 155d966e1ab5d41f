import { HEADER_LENGTH, isStunHeader, MAX_MESSAGE_BYTES, statedLength } from './header.js';

export interface Frames {
  readonly packets: readonly Buffer[];
  /** Why the stream cannot be read any further. The connection should be closed. */
  readonly fault?: string | undefined;
}

/** A chunk costs far more memory than the single byte that it may hold. */
const MAX_CHUNKS = 64;

/** Cuts a TCP or TLS stream into STUN packets, wherever its chunks happen to end. */
export class Framer {
  readonly #limit: number;
  #chunks: Buffer[] = [];
  #buffered = 0;
  /** Joining waits until this much is there, so that a dribble is not copied at every byte. */
  #needed = HEADER_LENGTH;

  constructor(limit = MAX_MESSAGE_BYTES) {
    this.#limit = limit;
  }

  push(chunk: Buffer): Frames {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    const packets: Buffer[] = [];
    if (this.#buffered < this.#needed && this.#chunks.length < MAX_CHUNKS) return { packets };

    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    this.#needed = HEADER_LENGTH;
    let fault: string | undefined;
    while (rest.length >= HEADER_LENGTH) {
      const length = statedLength(rest);
      fault = this.#faultIn(rest, length);
      if (fault) break;
      if (length > rest.length) {
        this.#needed = length;
        break;
      }
      packets.push(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#buffered = rest.length;
    return { packets, fault };
  }

  #faultIn(header: Buffer, length: number): string | undefined {
    if (!isStunHeader(header)) return 'not a STUN header';
    return length > this.#limit ? `a message of over ${this.#limit} bytes` : undefined;
  }
}
