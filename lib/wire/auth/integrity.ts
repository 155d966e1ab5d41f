import { createHmac, timingSafeEqual } from 'node:crypto';
import { ATTRIBUTES } from '../attributes.js';
import { HEADER_LENGTH, hasCookie, isStun, setUint16, uint16At } from '../header.js';
import { findAttribute, VALUE_OFFSET, valueLength } from '../layout.js';
import { type Credentials, keyOf, olderForm } from './credentials.js';

export type IntegrityHash = 'sha1' | 'sha256';

/** RFC 8489 §14.6 lets SHA-256 be cut short only where a usage says so, and none of ours does. */
export const INTEGRITY = {
  sha1: { type: ATTRIBUTES.messageIntegrity.type, length: 20 },
  sha256: { type: ATTRIBUTES.messageIntegritySha256.type, length: 32 },
} as const;

/** The value of an integrity attribute that starts at `at`. */
export function integrityOf(
  packet: Uint8Array,
  at: number,
  hash: IntegrityHash,
  credentials: Credentials,
): Buffer {
  // RFC 3489 §11.2.8 fills the text up to a multiple of 64 bytes.
  const signed = Buffer.allocUnsafe(hasCookie(packet) ? at : Math.ceil(at / 64) * 64).fill(0, at);
  signed.set(packet.subarray(0, at));
  const algorithmAt = findAttribute(signed.subarray(0, at), ATTRIBUTES.passwordAlgorithm.type);
  const key = keyOf(credentials, algorithmAt && uint16At(signed, algorithmAt + VALUE_OFFSET));
  // The length is that of a message which ends with this attribute.
  setUint16(signed, 2, at + VALUE_OFFSET + INTEGRITY[hash].length - HEADER_LENGTH);
  return createHmac(hash, key).update(signed).digest();
}

/** Whether a packet was signed with these credentials. Of two signatures, SHA-256 counts. */
export function verifyIntegrity(packet: Uint8Array, credentials: Credentials): boolean {
  return signerOf(packet, credentials) !== undefined;
}

/** The credentials in the form that a packet was signed with, if it was. An answer needs the same. */
export function signerOf(packet: Uint8Array, credentials: Credentials): Credentials | undefined {
  if (isSignedWith(packet, credentials)) return credentials;
  const older = olderForm(credentials);
  return older && isSignedWith(packet, older) ? older : undefined;
}

function isSignedWith(packet: Uint8Array, credentials: Credentials): boolean {
  if (!isStun(packet)) return false;
  const hash = findAttribute(packet, INTEGRITY.sha256.type) ? 'sha256' : 'sha1';
  const { type, length } = INTEGRITY[hash];
  const at = findAttribute(packet, type);
  if (!at || valueLength(packet, at) !== length) return false;
  const given = packet.subarray(at + VALUE_OFFSET, at + VALUE_OFFSET + length);
  return timingSafeEqual(given, integrityOf(packet, at, hash, credentials));
}
