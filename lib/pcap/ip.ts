import { uint16At, uint32At } from '../wire/header.js';
import { formatIPv4, formatIPv6 } from '../wire/values/address-bytes.js';

/** An IP packet's header, and where its payload is. */
export interface IpPacket {
  readonly source: string;
  readonly destination: string;
  /** The same for all packets between the two addresses in this direction. */
  readonly hash: number;
  readonly hopLimit: number;
  readonly protocol: number;
  readonly bytes: Buffer;
  readonly start: number;
  /** Where the captured part ends. */
  readonly end: number;
  /** The payload's length on the wire. */
  readonly length: number;
  readonly fragment: Fragment | undefined;
}

export interface Fragment {
  readonly id: number;
  readonly offset: number;
  readonly isLast: boolean;
}

const IPV6_FRAGMENT = 44;
/** Hop-by-hop options, routing and destination options. */
const IPV6_EXTENSIONS = new Set([0, 43, 60]);
const MAX_CACHED_ADDRESSES = 16_384;

/** Reads IP headers. Writing an address out costs more than all the rest, so it remembers them. */
export class IpReader {
  readonly #ipv4 = new Map<number, string>();
  readonly #ipv6 = new Map<number, { bytes: Buffer; text: string }>();

  read(bytes: Buffer, at: number, end: number): IpPacket | undefined {
    const version = (bytes[at] ?? 0) >> 4;
    if (version === 4 && at + 20 <= end) return this.#readIPv4(bytes, at, end);
    return version === 6 && at + 40 <= end ? this.#readIPv6(bytes, at, end) : undefined;
  }

  #readIPv4(bytes: Buffer, at: number, end: number): IpPacket | undefined {
    const start = at + ((bytes[at] ?? 0) & 15) * 4;
    // Segmentation offload leaves the length at 0 in what the host itself sends.
    const wireEnd = at + (uint16At(bytes, at + 2) || end - at);
    if (start < at + 20 || start > Math.min(end, wireEnd)) return undefined;
    const source = uint32At(bytes, at + 12) | 0;
    const destination = uint32At(bytes, at + 16) | 0;
    const flags = uint16At(bytes, at + 6) & 0x3fff;
    return {
      source: this.#ipv4Text(source),
      destination: this.#ipv4Text(destination),
      hash: mix(source, destination),
      hopLimit: bytes[at + 8] ?? 0,
      protocol: bytes[at + 9] ?? 0,
      bytes,
      start,
      end: Math.min(end, wireEnd),
      length: wireEnd - start,
      fragment: flags
        ? { id: uint16At(bytes, at + 4), offset: (flags & 0x1fff) * 8, isLast: flags < 0x2000 }
        : undefined,
    };
  }

  #readIPv6(bytes: Buffer, at: number, capturedEnd: number): IpPacket | undefined {
    const wireEnd = at + 40 + (uint16At(bytes, at + 4) || capturedEnd - at - 40);
    const end = Math.min(capturedEnd, wireEnd);
    let protocol = bytes[at + 6] ?? 0;
    let start = at + 40;
    while (IPV6_EXTENSIONS.has(protocol) && start < end) {
      protocol = bytes[start] ?? 0;
      start += 8 + 8 * (bytes[start + 1] ?? 0);
    }
    let fragment: Fragment | undefined;
    if (protocol === IPV6_FRAGMENT) {
      const flags = uint16At(bytes, start + 2);
      fragment = { id: uint32At(bytes, start + 4), offset: flags & 0xfff8, isLast: !(flags & 1) };
      protocol = bytes[start] ?? 0;
      start += 8;
    }
    if (start > end) return undefined;
    const source = hashIPv6(bytes, at + 8);
    const destination = hashIPv6(bytes, at + 24);
    return {
      source: this.#ipv6Text(source, bytes, at + 8),
      destination: this.#ipv6Text(destination, bytes, at + 24),
      hash: mix(source, destination),
      hopLimit: bytes[at + 7] ?? 0,
      protocol,
      bytes,
      start,
      end,
      length: wireEnd - start,
      fragment,
    };
  }

  #ipv4Text(bits: number): string {
    return this.#ipv4.get(bits) ?? remember(this.#ipv4, bits, formatIPv4(bits));
  }

  #ipv6Text(hash: number, packet: Buffer, at: number): string {
    const known = this.#ipv6.get(hash);
    if (known && startsWith(packet, at, known.bytes)) return known.text;
    const text = formatIPv6(Array.from({ length: 8 }, (_, i) => uint16At(packet, at + 2 * i)));
    return remember(this.#ipv6, hash, { bytes: Buffer.from(packet.subarray(at, at + 16)), text })
      .text;
  }
}

function remember<Value>(cache: Map<number, Value>, key: number, value: Value): Value {
  if (cache.size >= MAX_CACHED_ADDRESSES) cache.clear();
  cache.set(key, value);
  return value;
}

/** Quicker than Buffer's `compare` at this size. */
function startsWith(packet: Buffer, at: number, prefix: Buffer): boolean {
  for (let i = 0; i < prefix.length; i++) if (packet[at + i] !== prefix[i]) return false;
  return true;
}

function hashIPv6(bytes: Buffer, at: number): number {
  let hash = 0;
  for (let i = 0; i < 16; i += 4) hash = mix(hash, uint32At(bytes, at + i));
  return hash;
}

export function mix(hash: number, value: number): number {
  return Math.imul(hash ^ (hash >>> 15), 0x9e3779b1) ^ value;
}
