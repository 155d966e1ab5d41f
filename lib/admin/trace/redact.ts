import { ATTRIBUTES } from '../../wire/attributes.js';
import { HEADER_LENGTH, uint16At } from '../../wire/header.js';
import { layoutOf, nextAttribute, VALUE_OFFSET, valueLength } from '../../wire/layout.js';

/** TURN's DATA (RFC 8656 §18.4) is relayed media inside a STUN message. */
const DATA = 0x0013;

export const WITHHELD_TYPES: ReadonlySet<number> = new Set([ATTRIBUTES.password.type, DATA]);

/**
 * A copy of a STUN packet with zeros for passwords and media. Where the attributes cannot be told
 * apart, a password could be anywhere, and only the header is kept.
 */
export function redact(packet: Uint8Array): Buffer {
  const layout = layoutOf(packet);
  if (!layout) return Buffer.from(packet.subarray(0, HEADER_LENGTH));
  const copy = Buffer.from(packet);
  for (let at = HEADER_LENGTH; at < packet.length; at = nextAttribute(packet, at, layout)) {
    const start = at + VALUE_OFFSET;
    if (WITHHELD_TYPES.has(uint16At(packet, at))) {
      copy.fill(0, start, start + valueLength(packet, at));
    }
  }
  return copy;
}
