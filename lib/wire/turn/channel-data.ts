// TURN's short form for relayed packets (RFC 8656 §12.4): a channel number, a length, the packet.
import { Buffer } from 'node:buffer';
import { setUint16, uint16At } from '../header.js';
import { padded } from '../values/codecs.js';

export const CHANNEL_HEADER_LENGTH = 4;
export const FIRST_CHANNEL = 0x4000;
export const CHANNEL_COUNT = 0x1000;

/** A stream needs the padding to four bytes. Over UDP it would only take bandwidth. */
export function encodeChannelData(channel: number, payload: Uint8Array, pad: boolean): Buffer {
  const length = CHANNEL_HEADER_LENGTH + payload.length;
  const packet = Buffer.allocUnsafe(pad ? padded(length) : length);
  setUint16(packet, 0, channel);
  setUint16(packet, 2, payload.length);
  packet.set(payload, CHANNEL_HEADER_LENGTH);
  for (let at = length; at < packet.length; at++) packet[at] = 0;
  return packet;
}

export function channelOf(packet: Uint8Array): number {
  return uint16At(packet, 0);
}

/** Without padding. */
export function channelDataLength(packet: Uint8Array): number {
  return CHANNEL_HEADER_LENGTH + uint16At(packet, 2);
}

/** A view of the relayed packet; none if it was cut short. */
export function channelPayload(packet: Buffer): Buffer | undefined {
  const end = channelDataLength(packet);
  return end <= packet.length ? packet.subarray(CHANNEL_HEADER_LENGTH, end) : undefined;
}
