import type { Endpoint, Family } from '../net/endpoint.js';
import { uint16At } from '../wire/header.js';
import { parseIPv4, parseIPv6 } from '../wire/values/address-bytes.js';
import { CLASSIC_MAGIC } from './classic.js';
import { LINKTYPE_RAW } from './link.js';

// The classic libpcap format, with times in microseconds.

const SNAP_LENGTH = 262_144;
const UDP = 17;
const UDP_HEADER_LENGTH = 8;
const HOP_LIMIT = 64;
/** A message that came over TCP can be longer than an IPv4 datagram. */
const MAX_PAYLOAD_BYTES = 65_507;

export function fileHeader(): Buffer {
  const version = uint16s(2, 4);
  return Buffer.concat([uint32s(CLASSIC_MAGIC), version, uint32s(0, 0, SNAP_LENGTH, LINKTYPE_RAW)]);
}

export interface Datagram {
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly payload: Uint8Array;
  /** The payload's length on the wire, if some of it is left out. */
  readonly length?: number;
}

/** One packet in made-up IP and UDP headers. `time` is in milliseconds since 1970. */
export function packetRecord({ from, to, ...datagram }: Datagram, time: number): Buffer {
  const payload = datagram.payload.subarray(0, MAX_PAYLOAD_BYTES);
  const wireLength = Math.min(datagram.length ?? payload.length, MAX_PAYLOAD_BYTES);
  const udpLength = UDP_HEADER_LENGTH + wireLength;
  const addresses = Buffer.concat([addressBytes(from), addressBytes(to)]);
  const udp = uint16s(from.port, to.port, udpLength, 0);
  // Zero would mean that there is no checksum (RFC 768).
  udp.writeUInt16BE(checksum(addresses, uint16s(UDP, udpLength), udp, payload) || 0xffff, 6);
  const headers = Buffer.concat([ipHeader(from.family, addresses, udpLength), udp]);

  const stamp = uint32s(Math.floor(time / 1000), Math.floor((time % 1000) * 1000));
  const lengths = uint32s(headers.length + payload.length, headers.length + wireLength);
  return Buffer.concat([stamp, lengths, headers, payload]);
}

function ipHeader(family: Family, addresses: Buffer, udpLength: number): Buffer {
  if (family === 'IPv6') {
    return Buffer.concat([uint16s(0x6000, 0, udpLength, (UDP << 8) | HOP_LIMIT), addresses]);
  }
  const fields = uint16s(0x4500, 20 + udpLength, 0, 0, (HOP_LIMIT << 8) | UDP);
  return Buffer.concat([fields, uint16s(checksum(fields, addresses)), addresses]);
}

function addressBytes({ address, family }: Endpoint): Buffer {
  return family === 'IPv4' ? uint32s(parseIPv4(address) >>> 0) : uint16s(...parseIPv6(address));
}

/** RFC 1071. Only the last part may have an odd length. */
function checksum(...parts: Uint8Array[]): number {
  let sum = 0;
  for (const part of parts) {
    for (let at = 0; at < part.length; at += 2) sum += uint16At(part, at);
  }
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}

function uint16s(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(2 * values.length);
  for (const [i, value] of values.entries()) bytes.writeUInt16BE(value, 2 * i);
  return bytes;
}

function uint32s(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  for (const [i, value] of values.entries()) bytes.writeUInt32BE(value, 4 * i);
  return bytes;
}
