// The RTP header (RFC 3550 §5.1), read in place: SRTP needs it while the padding is still encrypted.
// The readers take a packet that `packetKind` calls RTP.

export const FIXED_HEADER_BYTES = 12;

export interface RtpHeader {
  readonly payloadType: number;
  readonly marker: boolean;
  readonly sequence: number;
  readonly timestamp: number;
  readonly ssrc: number;
}

export const payloadTypeOf = (rtp: Buffer): number => rtp.readUInt8(1) & 0x7f;
export const sequenceOf = (rtp: Buffer): number => rtp.readUInt16BE(2);
export const timestampOf = (rtp: Buffer): number => rtp.readUInt32BE(4);
export const ssrcOf = (rtp: Buffer): number => rtp.readUInt32BE(8);

/** How far sequence number `a` is ahead of `b`, across the wrap. Negative if it is behind. */
export const sequenceDistance = (a: number, b: number): number => ((a - b) << 16) >> 16;

/** Where the payload starts. Nothing if the header runs past the packet's end. */
export function headerLength(rtp: Buffer): number | undefined {
  const first = rtp.readUInt8(0);
  let length = FIXED_HEADER_BYTES + 4 * (first & 0x0f);
  if (first & 0x10) {
    if (length + 4 > rtp.length) return undefined;
    length += 4 + 4 * rtp.readUInt16BE(length + 2);
  }
  return length <= rtp.length ? length : undefined;
}

/** The payload without its padding. Empty if the packet is malformed. */
export function payloadOf(rtp: Buffer): Buffer {
  const padding = rtp.readUInt8(0) & 0x20 ? rtp.readUInt8(rtp.length - 1) : 0;
  return rtp.subarray(headerLength(rtp) ?? rtp.length, Math.max(rtp.length - padding, 0));
}

/** The sequence number and the timestamp may be past their wrap. */
export function writeRtp(header: RtpHeader, payload: Uint8Array): Buffer {
  const rtp = Buffer.allocUnsafe(FIXED_HEADER_BYTES + payload.length);
  rtp[0] = 0x80;
  rtp[1] = header.payloadType | (header.marker ? 0x80 : 0);
  rtp.writeUInt16BE(header.sequence & 0xffff, 2);
  rtp.writeUInt32BE(header.timestamp >>> 0, 4);
  rtp.writeUInt32BE(header.ssrc, 8);
  rtp.set(payload, FIXED_HEADER_BYTES);
  return rtp;
}
