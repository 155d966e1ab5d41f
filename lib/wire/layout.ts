import { HEADER_LENGTH, uint16At } from './header.js';
import { padded } from './values/codecs.js';

/** An attribute is a type, a length and then its value. */
export const VALUE_OFFSET = 4;

/** Some RFC 3489 peers, Asterisk among them, put no padding between attributes. */
export type Layout = 'padded' | 'unpadded';

export function valueLength(packet: Uint8Array, at: number): number {
  return uint16At(packet, at + 2);
}

export function nextAttribute(packet: Uint8Array, at: number, layout: Layout): number {
  const length = valueLength(packet, at);
  return at + VALUE_OFFSET + (layout === 'padded' ? padded(length) : length);
}

/** The layout under which every attribute lies inside the packet, if there is one. */
export function layoutOf(packet: Uint8Array): Layout | undefined {
  if (fits(packet, 'padded')) return 'padded';
  return fits(packet, 'unpadded') ? 'unpadded' : undefined;
}

function fits(packet: Uint8Array, layout: Layout): boolean {
  for (let at = HEADER_LENGTH; at < packet.length; at = nextAttribute(packet, at, layout)) {
    if (at + VALUE_OFFSET + valueLength(packet, at) > packet.length) return false;
  }
  return true;
}

/** Where the first attribute of a type starts. */
export function findAttribute(packet: Uint8Array, type: number): number | undefined {
  const layout = layoutOf(packet);
  if (!layout) return undefined;
  for (let at = HEADER_LENGTH; at < packet.length; at = nextAttribute(packet, at, layout)) {
    if (uint16At(packet, at) === type) return at;
  }
  return undefined;
}
