import { FIXED_HEADER_BYTES } from '../rtp/header.js';
import { uint16At, uint32At } from '../wire/header.js';
import { Fragments } from './fragments.js';
import type { Frame } from './frame.js';
import { type IpPacket, IpReader, mix } from './ip.js';
import { afterEtherType, ethernet, ipOffsetOf, isOutgoing, NO_IP } from './link.js';

/** A UDP datagram or TCP segment. `payload` is valid only during the callback. */
export interface Packet {
  readonly number: number;
  readonly time: number;
  readonly source: string;
  readonly sourcePort: number;
  readonly destination: string;
  readonly destinationPort: number;
  /** The same for all packets between the two endpoints in this direction. */
  readonly hash: number;
  readonly hopLimit: number;
  readonly isOutgoing: boolean | undefined;
  /** Of RTP and RTCP over UDP, only the first 12 bytes. */
  readonly payload: Buffer;
  /** The payload's length on the wire, which is more under a short snap length. */
  readonly length: number;
}

export interface TcpHeader {
  readonly sequence: number;
  readonly isSyn: boolean;
}

export interface PacketListener {
  udp(packet: Packet): void;
  tcp(packet: Packet, header: TcpHeader): void;
  /** `quoted` is the packet that did not arrive, with the number and time of the error. */
  icmpError(quoted: Packet, reporter: string, reason: string): void;
}

const PROTOCOL = {
  icmp: 1,
  ipInIp: 4,
  tcp: 6,
  udp: 17,
  ipv6InIp: 41,
  gre: 47,
  icmpv6: 58,
} as const;
const VXLAN_PORT = 4789;
const MAX_TUNNELS = 4;

/** By protocol, type and code, or else by protocol and type. */
const ICMP_ERRORS: Readonly<Record<string, string>> = {
  '1 3': 'destination unreachable',
  '1 3 0': 'network unreachable',
  '1 3 1': 'host unreachable',
  '1 3 3': 'port unreachable',
  '1 3 4': 'packet too big',
  '1 3 9': 'prohibited by a firewall',
  '1 3 10': 'prohibited by a firewall',
  '1 3 13': 'prohibited by a firewall',
  '1 11': 'time exceeded',
  '58 1': 'destination unreachable',
  '58 1 1': 'prohibited by a firewall',
  '58 1 4': 'port unreachable',
  '58 2': 'packet too big',
  '58 3': 'time exceeded',
};

/** From frames to UDP, TCP and ICMP errors, through tunnels and fragments. */
export class PacketDecoder {
  /** How many frames there were of each link type that cannot be read. */
  readonly unknownLinks = new Map<number, number>();
  readonly #ip = new IpReader();
  readonly #fragments = new Fragments();
  readonly #listener: PacketListener;
  readonly #rtpHeader = Buffer.alloc(FIXED_HEADER_BYTES);

  constructor(listener: PacketListener) {
    this.#listener = listener;
  }

  decode(frame: Frame): void {
    const at = ipOffsetOf(frame);
    if (at !== undefined) this.#decodeIp(frame, frame.bytes, at, frame.end, 0);
    else this.unknownLinks.set(frame.linkType, (this.unknownLinks.get(frame.linkType) ?? 0) + 1);
  }

  #decodeIp(frame: Frame, bytes: Buffer, at: number, end: number, depth: number): void {
    let ip = at === NO_IP ? undefined : this.#ip.read(bytes, at, end);
    if (ip?.fragment) ip = this.#fragments.add(ip, ip.fragment, frame.time);
    if (!ip) return;
    const inner = tunnelledIn(ip);
    if (inner === NO_IP) this.#deliver(frame, ip);
    else if (depth < MAX_TUNNELS) this.#decodeIp(frame, ip.bytes, inner, ip.end, depth + 1);
  }

  #deliver(frame: Frame, ip: IpPacket): void {
    const { protocol, bytes, start, end } = ip;
    if (protocol === PROTOCOL.udp && start + 8 <= end) {
      this.#listener.udp(packetOf(frame, ip, 8, this.#rtpHeaderAt(bytes, start + 8, end)));
    } else if (protocol === PROTOCOL.tcp && start + 20 <= end) {
      const isSyn = ((bytes[start + 13] ?? 0) & 2) !== 0;
      const packet = packetOf(frame, ip, ((bytes[start + 12] ?? 0) >> 4) * 4);
      this.#listener.tcp(packet, { sequence: uint32At(bytes, start + 4), isSyn });
    } else if (protocol === PROTOCOL.icmp || protocol === PROTOCOL.icmpv6) {
      this.#deliverIcmp(frame, ip);
    }
  }

  /** Nearly every packet is RTP, and copying its header is much quicker than making a view. */
  #rtpHeaderAt(bytes: Buffer, at: number, end: number): Buffer | undefined {
    if (end - at < FIXED_HEADER_BYTES || (bytes[at] ?? 0) >> 6 !== 2) return undefined;
    for (let i = 0; i < FIXED_HEADER_BYTES; i++) this.#rtpHeader[i] = bytes[at + i] ?? 0;
    return this.#rtpHeader;
  }

  #deliverIcmp(frame: Frame, { protocol, source, bytes, start, end }: IpPacket): void {
    const type = `${protocol} ${bytes[start]}`;
    const reason = ICMP_ERRORS[`${type} ${bytes[start + 1]}`] ?? ICMP_ERRORS[type];
    const quoted = reason && this.#ip.read(bytes, start + 8, end);
    if (!quoted || quoted.fragment?.offset || quoted.start + 8 > quoted.end) return;
    this.#listener.icmpError(packetOf(frame, quoted, 8), source, reason);
  }
}

function packetOf(frame: Frame, ip: IpPacket, headerBytes: number, payload?: Buffer): Packet {
  const { bytes, start } = ip;
  return {
    number: frame.number,
    time: frame.time,
    source: ip.source,
    sourcePort: uint16At(bytes, start),
    destination: ip.destination,
    destinationPort: uint16At(bytes, start + 2),
    hash: mix(ip.hash, uint32At(bytes, start)),
    hopLimit: ip.hopLimit,
    isOutgoing: isOutgoing(frame),
    payload: payload ?? bytes.subarray(start + headerBytes, ip.end),
    length: Math.max(ip.length - headerBytes, 0),
  };
}

/** Where the inner IP header is. Cloud and switch mirrors deliver their copies in tunnels. */
function tunnelledIn({ protocol, bytes, start, end }: IpPacket): number {
  if (protocol === PROTOCOL.udp) {
    const isVxlan = uint16At(bytes, start + 2) === VXLAN_PORT && bytes[start + 8] === 8;
    return isVxlan ? ethernet(bytes, start + 16, end) : NO_IP;
  }
  if (protocol === PROTOCOL.ipInIp || protocol === PROTOCOL.ipv6InIp) return start;
  return protocol === PROTOCOL.gre ? inGre(bytes, start, end) : NO_IP;
}

const GRE_BRIDGING = 0x6558;
const GRE_ERSPAN = 0x88be;

function inGre(bytes: Buffer, start: number, end: number): number {
  const flags = bytes[start] ?? 0;
  const hasSequence = (flags & 0x10) !== 0;
  const at = start + 4 + (flags & 0x80 ? 4 : 0) + (flags & 0x20 ? 4 : 0) + (hasSequence ? 4 : 0);
  const type = uint16At(bytes, start + 2);
  if (type === GRE_ERSPAN) return ethernet(bytes, hasSequence ? at + 8 : at, end);
  return type === GRE_BRIDGING ? ethernet(bytes, at, end) : afterEtherType(type, bytes, at, end);
}
