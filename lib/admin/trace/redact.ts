import { ATTRIBUTES } from '../../wire/attributes.js';
import { fingerprintOf } from '../../wire/fingerprint.js';
import { HEADER_LENGTH, methodOf, setUint32, uint16At, uint32At } from '../../wire/header.js';
import { layoutOf, nextAttribute, VALUE_OFFSET, valueLength } from '../../wire/layout.js';
import { TURN_ATTRIBUTES } from '../../wire/turn/messages.js';

const { password, messageIntegrity, messageIntegritySha256, fingerprint } = ATTRIBUTES;
const WITHHELD = [password.type, TURN_ATTRIBUTES.data.type];
/** With a relay's signatures, whoever gets the capture could guess its password offline. */
const WITHHELD_IN_TURN = [...WITHHELD, messageIntegrity.type, messageIntegritySha256.type];

/**
 * A copy of a STUN packet with zeros for passwords and media. Where the attributes cannot be told
 * apart, a password could be anywhere, and only the header is kept.
 */
export function redact(packet: Uint8Array): Buffer {
  const layout = layoutOf(packet);
  if (!layout) return Buffer.from(packet.subarray(0, HEADER_LENGTH));
  const withheld = typeof methodOf(uint16At(packet, 0)) === 'number' ? WITHHELD_IN_TURN : WITHHELD;
  const copy = Buffer.from(packet);
  for (let at = HEADER_LENGTH; at < packet.length; at = nextAttribute(packet, at, layout)) {
    const type = uint16At(packet, at);
    const start = at + VALUE_OFFSET;
    if (withheld.includes(type)) copy.fill(0, start, start + valueLength(packet, at));
    // A right one stays right, so that analysers still take the packet for STUN.
    const isLast = type === fingerprint.type && start + 4 === packet.length;
    if (isLast && uint32At(packet, start) === fingerprintOf(packet, at)) {
      setUint32(copy, start, fingerprintOf(copy, at));
    }
  }
  return copy;
}
