import { HEADER_LENGTH, isStunHeader, MAX_MESSAGE_BYTES, statedLength } from './header.js';
import { packetKind } from './packet-kind.js';
import { CHANNEL_HEADER_LENGTH, channelDataLength } from './turn/channel-data.js';
import { padded } from './values/codecs.js';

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
  readonly #allowsChannelData: boolean;
  #chunks: Buffer[] = [];
  #buffered = 0;
  /** Joining waits until this much is there, so that a dribble is not copied at every byte. */
  #needed = 0;

  /** With `channelData`, TURN's ChannelData may come between them, and keeps its padding. */
  constructor(limit = MAX_MESSAGE_BYTES, { channelData = false } = {}) {
    this.#allowsChannelData = channelData;
    this.#limit = limit;
  }

  push(chunk: Buffer): Frames {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    const packets: Buffer[] = [];
    if (this.#buffered < this.#needed && this.#chunks.length < MAX_CHUNKS) return { packets };

    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    this.#needed = 0;
    let fault: string | undefined;
    while (rest.length >= CHANNEL_HEADER_LENGTH) {
      const length = this.#frameLength(rest);
      if (typeof length === 'string') {
        fault = length;
        break;
      }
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

  /** The least that the next frame takes, or what is wrong with it. */
  #frameLength(rest: Buffer): number | string {
    if (this.#allowsChannelData && packetKind(rest) === 'channel-data') {
      return padded(channelDataLength(rest));
    }
    if (rest.length < HEADER_LENGTH) return HEADER_LENGTH;
    if (!isStunHeader(rest)) return 'not a STUN header';
    const length = statedLength(rest);
    return length > this.#limit ? `a message of over ${this.#limit} bytes` : length;
  }
}
