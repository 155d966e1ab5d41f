import { type Cipher, createCipheriv, hash } from 'node:crypto';
import { sequenceOf, ssrcOf } from '../header.js';
import {
  deriveKeys,
  ENCRYPTED_FLAG,
  LABELS,
  RTCP_CLEAR_BYTES,
  type RtcpTag,
  type SessionKeys,
  type SrtpCipher,
  writeIv,
} from './cipher.js';

const RTCP_TAG_BYTES = 10;
const SHA1_BLOCK_BYTES = 64;
const SHA1_BYTES = 20;

/** Room for any datagram. Every use of it ends before the next begins. */
const scratch = Buffer.alloc(2 ** 16 + 2 * SHA1_BLOCK_BYTES);
const scratchWords = new Int32Array(scratch.buffer);

/** AES in counter mode with HMAC-SHA1 (RFC 3711). */
export class CounterModeCipher implements SrtpCipher {
  readonly bytesAfterMki: SrtpCipher['bytesAfterMki'];
  readonly #rtp: Transform;
  readonly #rtcp: Transform;
  readonly #tagBytes: number;

  constructor(key: Buffer, salt: Buffer, tagBytes: number) {
    this.#rtp = new Transform(deriveKeys(key, salt, LABELS.rtp));
    this.#rtcp = new Transform(deriveKeys(key, salt, LABELS.rtcp));
    this.#tagBytes = tagBytes;
    this.bytesAfterMki = { rtp: tagBytes, rtcp: RTCP_TAG_BYTES };
  }

  sealRtp(rtp: Buffer, headerBytes: number, rollOvers: number): Buffer {
    const srtp = Buffer.allocUnsafe(rtp.length + this.#tagBytes);
    srtp.set(rtp);
    this.#rtp.crypt(srtp, headerBytes, rtp.length, ssrcOf(rtp), indexOf(rtp, rollOvers));
    srtp.write(this.#rtp.sign(srtp, rtp.length, rollOvers), rtp.length, 'latin1');
    return srtp;
  }

  openRtp(srtp: Buffer, headerBytes: number, rollOvers: number): Buffer | undefined {
    const end = srtp.length - this.#tagBytes;
    if (end < headerBytes || !hasTag(srtp, end, this.#rtp.sign(srtp, end, rollOvers))) {
      return undefined;
    }
    const rtp = Buffer.from(srtp.subarray(0, end));
    this.#rtp.crypt(rtp, headerBytes, end, ssrcOf(rtp), indexOf(rtp, rollOvers));
    return rtp;
  }

  sealRtcp(rtcp: Buffer, index: number, tag: RtcpTag): Buffer {
    const end = rtcp.length;
    const srtcp = Buffer.concat([rtcp], end + 4 + this.#rtcpTagBytes(tag));
    this.#rtcp.crypt(srtcp, RTCP_CLEAR_BYTES, end, rtcp.readUInt32BE(4), index);
    srtcp.writeUInt32BE(ENCRYPTED_FLAG + index, end);
    srtcp.write(this.#rtcp.sign(srtcp, end, ENCRYPTED_FLAG + index), end + 4, 'latin1');
    return srtcp;
  }

  openRtcp(srtcp: Buffer, tag: RtcpTag): { rtcp: Buffer; index: number } | undefined {
    const end = srtcp.length - 4 - this.#rtcpTagBytes(tag);
    if (end < RTCP_CLEAR_BYTES) return undefined;
    const trailer = srtcp.readUInt32BE(end);
    const index = trailer - ENCRYPTED_FLAG;
    if (index < 0 || !hasTag(srtcp, end + 4, this.#rtcp.sign(srtcp, end, trailer))) {
      return undefined;
    }
    const rtcp = Buffer.from(srtcp.subarray(0, end));
    this.#rtcp.crypt(rtcp, RTCP_CLEAR_BYTES, end, rtcp.readUInt32BE(4), index);
    return { rtcp, index };
  }

  #rtcpTagBytes(tag: RtcpTag): number {
    return tag === 'standard' ? RTCP_TAG_BYTES : this.#tagBytes;
  }
}

/**
 * Making a `Cipher` or an `Hmac` costs several times a packet's cryptography. So the key stream
 * comes from one lasting ECB cipher, and the HMAC (RFC 2104) from two one-shot hashes.
 */
class Transform {
  readonly #aes: Cipher;
  readonly #salt: Buffer;
  readonly #innerPad: Uint8Array;
  /** With room behind it for the inner hash. */
  readonly #outerPad: Buffer;

  constructor({ encryption, authentication, salt }: SessionKeys) {
    const padded = (bytes: number, mask: number): Uint8Array =>
      new Uint8Array(bytes).map((_, at) => (authentication[at] ?? 0) ^ mask);
    this.#aes = createCipheriv('aes-128-ecb', encryption, null);
    this.#salt = salt;
    this.#innerPad = padded(SHA1_BLOCK_BYTES, 0x36);
    this.#outerPad = Buffer.from(padded(SHA1_BLOCK_BYTES + SHA1_BYTES, 0x5c).buffer);
  }

  /** Encrypts or decrypts a part of `packet` in place. */
  crypt(packet: Buffer, start: number, end: number, ssrc: number, index: number): void {
    const blocks = (end - start + 15) >> 4;
    writeIv(scratch, this.#salt, 4, ssrc, index);
    for (let word = 4; word < 4 * blocks; word++) scratchWords[word] = scratchWords[word & 3] ?? 0;
    for (let block = 0; block < blocks; block++) {
      scratch[16 * block + 14] = block >> 8;
      scratch[16 * block + 15] = block;
    }
    const keyStream = this.#aes.update(new Uint8Array(scratchWords.buffer, 0, 16 * blocks));
    for (let at = start; at < end; at++) {
      packet[at] = (packet[at] ?? 0) ^ (keyStream[at - start] ?? 0);
    }
  }

  /** The HMAC of the packet up to `end` and one more word. A string costs less than a `Buffer`. */
  sign(packet: Buffer, end: number, word: number): string {
    scratch.set(this.#innerPad);
    scratch.set(packet, SHA1_BLOCK_BYTES);
    const length = scratch.writeUInt32BE(word, SHA1_BLOCK_BYTES + end);
    const inner = hash('sha1', new Uint8Array(scratchWords.buffer, 0, length), 'binary');
    this.#outerPad.write(inner, SHA1_BLOCK_BYTES, 'latin1');
    return hash('sha1', this.#outerPad, 'binary');
  }
}

const indexOf = (rtp: Buffer, rollOvers: number): number => rollOvers * 2 ** 16 + sequenceOf(rtp);

/** Compares the packet's bytes from `start` on, in constant time. */
function hasTag(packet: Buffer, start: number, tag: string): boolean {
  let difference = 0;
  for (let at = start; at < packet.length; at++) {
    difference |= (packet[at] ?? 0) ^ tag.charCodeAt(at - start);
  }
  return difference === 0;
}
