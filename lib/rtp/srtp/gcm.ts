import {
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  type KeyObject,
} from 'node:crypto';
import { sequenceOf, ssrcOf } from '../header.js';
import {
  deriveKeys,
  ENCRYPTED_FLAG,
  LABELS,
  RTCP_CLEAR_BYTES,
  type SessionKeys,
  type SrtpCipher,
  writeIv,
} from './cipher.js';

const TAG_BYTES = 16;

/** AES-GCM (RFC 7714). */
export class GcmCipher implements SrtpCipher {
  readonly bytesAfterMki = { rtp: 0, rtcp: 0 };
  readonly #rtp: Transform;
  readonly #rtcp: Transform;

  constructor(key: Buffer, salt: Buffer) {
    this.#rtp = new Transform(deriveKeys(key, salt, LABELS.rtp));
    this.#rtcp = new Transform(deriveKeys(key, salt, LABELS.rtcp));
  }

  sealRtp(rtp: Buffer, headerBytes: number, rollOvers: number): Buffer {
    const index = rollOvers * 2 ** 16 + sequenceOf(rtp);
    return this.#rtp.seal(rtp, headerBytes, rtp.subarray(0, headerBytes), ssrcOf(rtp), index);
  }

  openRtp(srtp: Buffer, headerBytes: number, rollOvers: number): Buffer | undefined {
    const index = rollOvers * 2 ** 16 + sequenceOf(srtp);
    return this.#rtp.open(srtp, headerBytes, srtp.subarray(0, headerBytes), ssrcOf(srtp), index);
  }

  sealRtcp(rtcp: Buffer, index: number): Buffer {
    const associated = associatedData(rtcp, index);
    const sealed = this.#rtcp.seal(rtcp, RTCP_CLEAR_BYTES, associated, rtcp.readUInt32BE(4), index);
    return Buffer.concat([sealed, associated.subarray(RTCP_CLEAR_BYTES)]);
  }

  openRtcp(srtcp: Buffer): { rtcp: Buffer; index: number } | undefined {
    const sealed = srtcp.subarray(0, -4);
    const index = srtcp.readUInt32BE(sealed.length) - ENCRYPTED_FLAG;
    if (index < 0) return undefined;
    const associated = associatedData(srtcp, index);
    const rtcp = this.#rtcp.open(
      sealed,
      RTCP_CLEAR_BYTES,
      associated,
      srtcp.readUInt32BE(4),
      index,
    );
    return rtcp && { rtcp, index };
  }
}

class Transform {
  readonly #algorithm: CipherGCMTypes;
  readonly #key: KeyObject;
  readonly #salt: Buffer;
  readonly #iv = Buffer.alloc(12);

  constructor({ encryption, salt }: SessionKeys) {
    this.#algorithm = encryption.length === 16 ? 'aes-128-gcm' : 'aes-256-gcm';
    this.#key = createSecretKey(encryption);
    this.#salt = salt;
  }

  seal(packet: Buffer, start: number, associated: Buffer, ssrc: number, index: number): Buffer {
    writeIv(this.#iv, this.#salt, 2, ssrc, index);
    const cipher = createCipheriv(this.#algorithm, this.#key, this.#iv).setAAD(associated);
    const sealed = Buffer.allocUnsafe(packet.length + TAG_BYTES);
    sealed.set(packet);
    sealed.set(cipher.update(packet.subarray(start)), start);
    cipher.final();
    sealed.set(cipher.getAuthTag(), packet.length);
    return sealed;
  }

  open(
    sealed: Buffer,
    start: number,
    associated: Buffer,
    ssrc: number,
    index: number,
  ): Buffer | undefined {
    const end = sealed.length - TAG_BYTES;
    if (end < start) return undefined;
    writeIv(this.#iv, this.#salt, 2, ssrc, index);
    const decipher = createDecipheriv(this.#algorithm, this.#key, this.#iv);
    decipher.setAAD(associated).setAuthTag(sealed.subarray(end));
    const payload = decipher.update(sealed.subarray(start, end));
    try {
      decipher.final();
    } catch {
      return undefined;
    }
    return Buffer.concat([sealed.subarray(0, start), payload]);
  }
}

function associatedData(rtcp: Buffer, index: number): Buffer {
  const data = Buffer.concat([rtcp], RTCP_CLEAR_BYTES + 4);
  data.writeUInt32BE(ENCRYPTED_FLAG + index, RTCP_CLEAR_BYTES);
  return data;
}
