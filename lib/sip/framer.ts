import { StunmuxError } from '../base/errors.js';
import { CR, endOfHead, headerValues, LF, parseHead } from './message.js';
import { MAX_MESSAGE_BYTES } from './validate.js';

/**
 * A whole message; a line end between messages, of which one is a pong and two are a ping
 * (RFC 5626 §3.5.1); or a message over the size limit, which is skipped.
 */
export type Frame = Buffer | 'crlf' | 'oversized';

/** A peer that announces more than this is not worth waiting for. */
const MAX_SKIPPED_BYTES = 1024 * 1024;

/** Cuts a TCP or TLS stream into messages (RFC 3261 §18.3). Holds at most one message's bytes. */
export class SipFramer {
  #held = Buffer.alloc(0);
  #heldBytes = 0;
  /** The size of the message that has begun, once its headers have come. */
  #size: number | undefined;
  #bytesToSkip = 0;

  /** Throws if it cannot tell where the next message begins. The connection is then of no use. */
  push(chunk: Buffer): Frame[] {
    const frames: Frame[] = [];
    for (let at = 0; at < chunk.length; ) at += this.#take(chunk.subarray(at), frames);
    return frames;
  }

  /** Returns how many of the bytes it has dealt with. */
  #take(bytes: Buffer, frames: Frame[]): number {
    if (this.#bytesToSkip > 0) {
      const skipped = Math.min(this.#bytesToSkip, bytes.length);
      this.#bytesToSkip -= skipped;
      return skipped;
    }
    const before = this.#heldBytes;
    if (before === 0 && (bytes[0] === CR || bytes[0] === LF)) {
      if (bytes[0] === LF) frames.push('crlf');
      return 1;
    }
    if (this.#held.length === 0) this.#held = Buffer.allocUnsafe(MAX_MESSAGE_BYTES);
    this.#heldBytes += bytes.copy(this.#held, before);
    const held = this.#held.subarray(0, this.#heldBytes);
    const size = this.#size ?? sizeOf(held, before);
    const isWhole = size !== undefined && size <= held.length;
    if (size === undefined || (!isWhole && size <= MAX_MESSAGE_BYTES)) {
      this.#size = size;
      return held.length - before;
    }
    frames.push(isWhole ? Buffer.from(held.subarray(0, size)) : 'oversized');
    this.#bytesToSkip = isWhole ? 0 : size - held.length;
    this.#heldBytes = 0;
    this.#size = undefined;
    return Math.min(size, held.length) - before;
  }
}

/** None until the headers are complete. The first `searched` bytes hold no blank line. */
function sizeOf(bytes: Buffer, searched: number): number | undefined {
  const end = endOfHead(bytes, Math.max(searched - 2, 0));
  if (end === undefined) {
    if (bytes.length < MAX_MESSAGE_BYTES) return undefined;
    throw new StunmuxError(
      'LIMIT_EXCEEDED',
      `the peer sent over ${MAX_MESSAGE_BYTES} bytes of SIP headers.`,
    );
  }
  const { message } = parseHead(bytes.toString('latin1', 0, end));
  const [length = '0', ...others] = new Set(headerValues(message, 'Content-Length'));
  if (others.length === 0 && /^\d+$/.test(length) && Number(length) <= MAX_SKIPPED_BYTES) {
    return end + Number(length);
  }
  throw new StunmuxError('BAD_RESPONSE', 'the peer sent SIP with an unusable Content-Length.');
}
