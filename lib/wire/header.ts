// The global `Buffer` is a getter, which would be called for every packet.
import { Buffer } from 'node:buffer';

export const HEADER_LENGTH = 20;
export const MAGIC_COOKIE = 0x2112a442;
export const MAX_MESSAGE_BYTES = HEADER_LENGTH + 0xffff;

export type MessageClass = 'request' | 'indication' | 'success' | 'error';

/** A method without a name here, such as one of TURN's, is its number. */
export type Method = 'binding' | 'shared-secret' | number;

// RFC 8489 §5 scatters the two class bits among the twelve method bits.
const CLASS_BITS = { request: 0x000, indication: 0x010, success: 0x100, error: 0x110 } as const;

export function classOf(type: number): MessageClass {
  if (type & 0x100) return type & 0x010 ? 'error' : 'success';
  return type & 0x010 ? 'indication' : 'request';
}

export function methodOf(type: number): Method {
  const method = (type & 0x000f) | ((type & 0x00e0) >> 1) | ((type & 0x3e00) >> 2);
  if (method === 1) return 'binding';
  return method === 2 ? 'shared-secret' : method;
}

export function typeOf(messageClass: MessageClass, method: Method): number {
  const bits = typeof method === 'number' ? method : METHOD_NUMBERS[method];
  return CLASS_BITS[messageClass] | (bits & 0x00f) | ((bits & 0x070) << 1) | ((bits & 0xf80) << 2);
}

const METHOD_NUMBERS = { binding: 1, 'shared-secret': 2 } as const;

/** The six message types of RFC 3489. */
const CLASSIC_TYPES = new Set([0x0001, 0x0101, 0x0111, 0x0002, 0x0102, 0x0112]);

// Several times quicker than Buffer's readers. Callers have checked the length.
export function uint16At(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

export function uint32At(bytes: Uint8Array, at: number): number {
  return uint16At(bytes, at) * 0x10000 + uint16At(bytes, at + 2);
}

export function setUint16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 8;
  bytes[at + 1] = value;
}

export function setUint32(bytes: Uint8Array, at: number, value: number): void {
  setUint16(bytes, at, value >>> 16);
  setUint16(bytes, at + 2, value);
}

export function hasCookie(packet: Uint8Array): boolean {
  return uint32At(packet, 4) === MAGIC_COOKIE;
}

/** The whole message's length, as its header states it. */
export function statedLength(packet: Uint8Array): number {
  return HEADER_LENGTH + uint16At(packet, 2);
}

/** Whether a whole header is one of STUN's, whatever follows it. */
export function isStunHeader(packet: Uint8Array): boolean {
  // RFC 7983 gives STUN the first bytes 0 to 3. DTLS, ZRTP, CRLF, SIP, TURN and RTP lie above.
  if ((packet[0] ?? 0) > 3 || packet.length < HEADER_LENGTH) return false;
  return hasCookie(packet) || CLASSIC_TYPES.has(uint16At(packet, 0));
}

/** Tells STUN from all else that shares a socket, by the header alone. */
export function isStun(packet: Uint8Array): boolean {
  // Without a cookie, only the exact length tells RFC 3489 from noise.
  return isStunHeader(packet) && (hasCookie(packet) || statedLength(packet) === packet.length);
}

/** Up to here, a loop is quicker than making the view that `set` needs. */
const SHORT = 64;

export function copyOf(bytes: Uint8Array, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  if (end - start > SHORT) copy.set(bytes.subarray(start, end));
  else for (let at = start; at < end; at++) copy[at - start] = bytes[at] ?? 0;
  return copy;
}

/** The same memory, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes)
    ? bytes
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
