import { isStun } from './header.js';

export type PacketKind = 'stun' | 'channel-data' | 'rtp' | 'rtcp' | 'other';

/** Tells apart what shares a media socket, by the first bytes (RFC 7983, RFC 5761 §4). */
export function packetKind(packet: Uint8Array): PacketKind {
  const first = packet[0] ?? 0;
  if (first >> 6 === 2) {
    const type = packet[1] ?? 0;
    if (type >= 192 && type <= 223) return packet.length >= 8 ? 'rtcp' : 'other';
    return packet.length >= 12 ? 'rtp' : 'other';
  }
  if (first >> 4 === 4) return packet.length >= 4 ? 'channel-data' : 'other';
  return isStun(packet) ? 'stun' : 'other';
}
