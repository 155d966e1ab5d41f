import { isUtf8 } from 'node:buffer';
import { ATTRIBUTES, ROWS_BY_TYPE, TRAILER_TYPES } from './attributes.js';
import { fingerprintOf } from './fingerprint.js';
import {
  asBuffer,
  classOf,
  copyOf,
  HEADER_LENGTH,
  hasCookie,
  isStunHeader,
  methodOf,
  statedLength,
  uint16At,
} from './header.js';
import { type Layout, layoutOf, nextAttribute, VALUE_OFFSET, valueLength } from './layout.js';
import { FIRST_OPTIONAL_TYPE, type RawAttribute, type StunMessage } from './message.js';
import { readHex } from './values/hex.js';

export type DecodeResult =
  | { readonly ok: true; readonly message: StunMessage }
  | { readonly ok: false; readonly reason: string };

/** Real messages have under 20. A packet of thousands would only waste CPU time. */
const MAX_ATTRIBUTES = 128;

const refuse = (reason: string): DecodeResult => ({ ok: false, reason });

/** Reads a packet and checks its FINGERPRINT. Never throws, and keeps no hold on the bytes. */
export function decode(packet: Uint8Array): DecodeResult {
  if (!(packet instanceof Uint8Array)) return refuse('not a Buffer or Uint8Array');
  if (packet.length < HEADER_LENGTH) return refuse('shorter than a STUN header');
  if (!isStunHeader(packet)) return refuse('not a STUN header');
  if (statedLength(packet) !== packet.length) {
    return refuse(`${packet.length} bytes, where the header states ${statedLength(packet)}`);
  }
  const layout = layoutOf(packet);
  if (!layout) return refuse('an attribute runs past the end');

  const buffer = asBuffer(packet);
  const type = uint16At(packet, 0);
  const message: Draft = {
    class: classOf(type),
    method: methodOf(type),
    transactionId: readHex(buffer, hasCookie(packet) ? 8 : 4, HEADER_LENGTH),
    attributes: {},
  };
  const fault = readAttributes(buffer, layout, message);
  return fault ? refuse(fault) : { ok: true, message };
}

interface Draft extends StunMessage {
  readonly attributes: Record<string, unknown>;
  usernameBytes?: Uint8Array;
  unrecognized?: RawAttribute[];
}

/** Returns what is wrong, if anything. */
function readAttributes(packet: Buffer, layout: Layout, message: Draft): string | undefined {
  let lastTrailer = -1;
  let count = 0;
  for (let at = HEADER_LENGTH; at < packet.length; at = nextAttribute(packet, at, layout)) {
    if (++count > MAX_ATTRIBUTES) return `more than ${MAX_ATTRIBUTES} attributes`;
    const trailer = TRAILER_TYPES.indexOf(uint16At(packet, at));
    // No signature covers it, so anyone on the path could have added it.
    if (trailer < lastTrailer) continue;
    lastTrailer = trailer;
    const fault = readAttribute(packet, at, message);
    if (fault) return fault;
  }
  return undefined;
}

function readAttribute(packet: Buffer, at: number, message: Draft): string | undefined {
  const type = uint16At(packet, at);
  const start = at + VALUE_OFFSET;
  const length = valueLength(packet, at);
  const row = ROWS_BY_TYPE.get(type);
  const value = row?.codec.read(packet, start, length);

  if (type === ATTRIBUTES.fingerprint.type) {
    if (start + length !== packet.length) return 'FINGERPRINT is not the last attribute';
    if (value !== fingerprintOf(packet, at)) return 'wrong FINGERPRINT';
  }
  if (row && value !== undefined) {
    if (type === ATTRIBUTES.username.type) keepUsernameBytes(packet, start, length, message);
    // Of repeated attributes, the first counts.
    message.attributes[row.key] ??= value;
  } else if (row && type < FIRST_OPTIONAL_TYPE) {
    return `malformed ${row.name}`;
  } else {
    // Vendors reuse optional numbers, so a value that we cannot read there is simply not ours.
    message.unrecognized ??= [];
    message.unrecognized.push({ type, value: copyOf(packet, start, start + length) });
  }
  return undefined;
}

function keepUsernameBytes(packet: Buffer, start: number, length: number, message: Draft): void {
  if (message.attributes.username !== undefined) return;
  const bytes = packet.subarray(start, start + length);
  if (!isUtf8(bytes)) message.usernameBytes = Buffer.from(bytes);
}
