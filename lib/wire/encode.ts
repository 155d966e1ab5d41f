import { invalidArgument, messageOf } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { ATTRIBUTES, type AttributeRow, ROWS_BY_KEY, TRAILER_TYPES } from './attributes.js';
import type { Credentials } from './auth/credentials.js';
import { INTEGRITY, type IntegrityHash, integrityOf } from './auth/integrity.js';
import { fingerprintOf } from './fingerprint.js';
import {
  asBuffer,
  classOf,
  copyOf,
  HEADER_LENGTH,
  hasCookie,
  MAGIC_COOKIE,
  MAX_MESSAGE_BYTES,
  methodOf,
  setUint16,
  setUint32,
  typeOf,
} from './header.js';
import { VALUE_OFFSET } from './layout.js';
import { isClassic, type StunMessage } from './message.js';
import { bytes, padded, requireInteger, showType, text } from './values/codecs.js';
import { writeHex } from './values/hex.js';

export interface EncodeOptions {
  /** Signs the message. USERNAME, REALM and NONCE are the caller's to add. */
  readonly credentials?: Credentials | undefined;
  /** `sha1` by default, which every peer knows. */
  readonly integrity?: IntegrityHash | undefined;
  readonly fingerprint?: boolean | undefined;
}

/** Messages are built here and then copied, which spares measuring them first. */
const draft = Buffer.allocUnsafeSlow(MAX_MESSAGE_BYTES + 64);

/**
 * Writes a message. MESSAGE-INTEGRITY and FINGERPRINT come from the options alone: the values in
 * a decoded message hold only for the bytes that they came with.
 */
export function encode(message: StunMessage, options: EncodeOptions = {}): Buffer {
  writeHeader(message);
  let end = writeAttributes(message);
  if (options.credentials) {
    const hash = options.integrity ?? 'sha1';
    end = writeRaw(end, INTEGRITY[hash].type, integrityOf(draft, end, hash, options.credentials));
  }
  if (options.fingerprint) {
    setUint16(draft, 2, end + VALUE_OFFSET + 4 - HEADER_LENGTH);
    end = writeAttribute(end, ATTRIBUTES.fingerprint, fingerprintOf(draft, end));
  }
  setUint16(draft, 2, end - HEADER_LENGTH);
  return copyOf(draft, 0, end);
}

function writeHeader(message: StunMessage): void {
  const { method, transactionId } = message;
  const type = typeOf(message.class, method);
  if (classOf(type) !== message.class || methodOf(type) !== method || type > 0x3ff) {
    throw invalidArgument(`"${printable(`${method} ${message.class}`)}" is no STUN message type.`);
  }
  setUint16(draft, 0, type);
  setUint32(draft, 4, MAGIC_COOKIE);
  if (!writeHex(transactionId, draft, isClassic(message) ? 4 : 8, HEADER_LENGTH)) {
    throw invalidArgument('transactionId must be 24 hex digits, or 32 for a classic message.');
  }
}

/** Returns where the next attribute would start, as the other writers do. */
function writeAttributes({ attributes, usernameBytes, unrecognized }: StunMessage): number {
  let end = HEADER_LENGTH;
  for (const key in attributes) {
    const value = (attributes as Record<string, unknown>)[key];
    if (value !== undefined) end = writeNamed(end, key, value, usernameBytes);
  }
  if (unrecognized) for (const { type, value } of unrecognized) end = writeRaw(end, type, value);
  return end;
}

function writeNamed(at: number, key: string, value: unknown, usernameBytes?: Uint8Array): number {
  const row = ROWS_BY_KEY.get(key);
  if (!row) throw invalidArgument(`"${printable(key)}" is not the name of a STUN attribute.`);
  if (value === false || TRAILER_TYPES.includes(row.type)) return at;
  const raw = key === 'username' && usernameBytes;
  const isUnchanged = raw && text.read(asBuffer(raw), 0, raw.length) === value;
  return isUnchanged ? writeRaw(at, row.type, raw) : writeAttribute(at, row, value);
}

function writeRaw(at: number, type: number, value: Uint8Array): number {
  requireInteger(type, 0, 0xffff);
  return writeAttribute(at, { type, name: showType(type), codec: bytes }, value);
}

function writeAttribute<T>(at: number, { type, name, codec }: AttributeRow<T>, value: T): number {
  const start = at + VALUE_OFFSET;
  let length: number;
  try {
    length = codec.write(value, draft, start);
  } catch (error) {
    throw invalidArgument(`cannot write ${name}: ${messageOf(error)}`);
  }
  const end = start + padded(length);
  if (end > MAX_MESSAGE_BYTES) {
    throw invalidArgument(`${name} makes the message longer than ${MAX_MESSAGE_BYTES} bytes.`);
  }
  for (let i = start + length; i < end; i++) draft[i] = 0;
  setUint16(draft, at, type);
  // RFC 3489 counts the padding, and its peers refuse or misread a value that does not.
  setUint16(draft, at + 2, hasCookie(draft) ? length : end - start);
  return end;
}
