import { createCipheriv } from 'node:crypto';

/** An RTCP packet's first bytes, up to the sender's SSRC, stay readable. */
export const RTCP_CLEAR_BYTES = 8;
/** The bit above the SRTCP index that says "encrypted". */
export const ENCRYPTED_FLAG = 2 ** 31;

/**
 * In the suite with a 32-bit tag, SRTCP keeps 80 bits (RFC 4568 §6.2.2). Asterisk and baresip
 * shorten both. In the other suites the two are the same.
 */
export type RtcpTag = 'standard' | 'like-rtp';

/** One master key's transforms. They keep no state of any stream, and change no packet in place. */
export interface SrtpCipher {
  /** Where an MKI would be: how many bytes of an SRTP and of an SRTCP packet follow it. */
  readonly bytesAfterMki: { readonly rtp: number; readonly rtcp: number };
  sealRtp(rtp: Buffer, headerBytes: number, rollOvers: number): Buffer;
  /** Nothing if the packet is not authentic. */
  openRtp(srtp: Buffer, headerBytes: number, rollOvers: number): Buffer | undefined;
  sealRtcp(rtcp: Buffer, index: number, tag: RtcpTag): Buffer;
  openRtcp(srtcp: Buffer, tag: RtcpTag): { rtcp: Buffer; index: number } | undefined;
}

/** The first of the three labels of each protocol (RFC 3711 §4.3.2). */
export const LABELS = { rtp: 0, rtcp: 3 } as const;

export interface SessionKeys {
  readonly encryption: Buffer;
  readonly authentication: Buffer;
  readonly salt: Buffer;
}

/** RFC 3711 §4.3, with a key derivation rate of 0. */
export function deriveKeys(masterKey: Buffer, masterSalt: Buffer, label: number): SessionKeys {
  const derive = (offset: number, bytes: number): Buffer => {
    const counter = Buffer.alloc(16);
    counter.set(masterSalt);
    counter.writeUInt8(counter.readUInt8(7) ^ (label + offset), 7);
    const cipher = createCipheriv(`aes-${masterKey.length * 8}-ctr`, masterKey, counter);
    return cipher.update(Buffer.alloc(bytes));
  };
  return {
    encryption: derive(0, masterKey.length),
    authentication: derive(1, 20),
    salt: derive(2, masterSalt.length),
  };
}

/** XORs an SSRC and a 48-bit packet index into `salt` at `offset`, as both ciphers' IVs have it. */
export function writeIv(
  iv: Buffer,
  salt: Buffer,
  offset: number,
  ssrc: number,
  index: number,
): void {
  iv.set(salt);
  iv.writeInt32BE(salt.readInt32BE(offset) ^ ssrc, offset);
  iv.writeInt32BE(salt.readInt32BE(offset + 4) ^ Math.floor(index / 2 ** 16), offset + 4);
  iv.writeUInt16BE(salt.readUInt16BE(offset + 8) ^ (index & 0xffff), offset + 8);
}
