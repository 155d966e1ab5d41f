// Writes captures in every form that the readers take, without any of their code.
import ipaddr from 'ipaddr.js';

export interface Recorded {
  /** In milliseconds since 1970. */
  time: number;
  bytes: Buffer;
}

export function u16(...values: number[]) {
  const bytes = Buffer.allocUnsafe(2 * values.length);
  for (let i = 0; i < values.length; i++) bytes.writeUInt16BE(values[i] & 0xffff, 2 * i);
  return bytes;
}

export const u32 = (value: number) => u16(value >>> 16, value & 0xffff);
export const join = (...parts: (Buffer | number[])[]) =>
  Buffer.concat(parts.map((part) => (Array.isArray(part) ? Buffer.from(part) : part)));

export const addressOf = (endpoint: string) => endpoint.replace(/:\d+$/, '').replace(/[[\]]/g, '');
export const portOf = (endpoint: string) => Number(endpoint.split(':').at(-1));

const addressBytes = (address: string) =>
  address.includes(':') ? ipaddr.parse(address).toByteArray() : address.split('.').map(Number);

export function ip(from: string, to: string, protocol: number, payload: Buffer, hopLimit = 64) {
  const addresses = join(addressBytes(from), addressBytes(to));
  const header = from.includes(':')
    ? u16(0x6000, 0, payload.length, (protocol << 8) | hopLimit)
    : u16(0x4500, 20 + payload.length, 0, 0, (hopLimit << 8) | protocol, 0);
  return join(header, addresses, payload);
}

export function udp(from: string, to: string, payload: Buffer, hopLimit?: number) {
  const header = u16(portOf(from), portOf(to), 8 + payload.length, 0);
  return ip(addressOf(from), addressOf(to), 17, join(header, payload), hopLimit);
}

export function tcp(from: string, to: string, sequence: number, payload: Buffer, flags = 0x18) {
  const header = join(
    u16(portOf(from), portOf(to)),
    u32(sequence),
    u16(0, 0, 0x5000 | flags, 0xffff, 0, 0),
  );
  return ip(addressOf(from), addressOf(to), 6, join(header, payload));
}

export function portUnreachable(reporter: string, to: string, packet: Buffer) {
  return reporter.includes(':')
    ? ip(reporter, to, 58, join([1, 4], u16(0, 0, 0), packet))
    : ip(reporter, to, 1, join([3, 3], u16(0, 0, 0), packet.subarray(0, 28)));
}

const isIPv6 = (packet: Buffer) => packet[0] >> 4 === 6;

/** `size` is a multiple of 8. */
export function fragments(packet: Buffer, size: number, id: number) {
  const headerLength = isIPv6(packet) ? 40 : 20;
  const payload = packet.subarray(headerLength);
  if (payload.length <= size) return [packet];
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const [offset, header] = [index * size, Buffer.from(packet.subarray(0, headerLength))];
    const piece = payload.subarray(offset, offset + size);
    const more = offset + size < payload.length ? 1 : 0;
    if (!isIPv6(packet)) {
      u16(20 + piece.length, id, (more << 13) | (offset / 8)).copy(header, 2);
      return join(header, piece);
    }
    join(u16(8 + piece.length), [44]).copy(header, 4);
    return join(header, [packet[6], 0], u16(offset | more), u32(id), piece);
  });
}

const etherType = (packet: Buffer) => (isIPv6(packet) ? 0x86dd : 0x0800);
const MACS = Buffer.alloc(12, 2);
const ethernet = (packet: Buffer) => join(MACS, u16(etherType(packet)), packet);
const tunnel = (protocol: number, payload: Buffer) =>
  ethernet(ip('192.0.2.8', '192.0.2.9', protocol, payload));

/** Each with its link type. */
export const LINKS = {
  Ethernet: [1, ethernet],
  'Ethernet with a trailer': [1, (p) => join(ethernet(p), [1, 2, 3, 4])],
  VLAN: [1, (p) => join(MACS, u16(0x8100, 7, etherType(p)), p)],
  'two VLANs': [1, (p) => join(MACS, u16(0x88a8, 5, 0x8100, 7, etherType(p)), p)],
  PPPoE: [1, (p) => join(MACS, u16(0x8864, 0x1100, 1, p.length + 2, isIPv6(p) ? 0x57 : 0x21), p)],
  MPLS: [1, (p) => join(MACS, u16(0x8847, 1, 0x0040, 2, 0x0140), p)],
  'raw IP': [101, (p) => p],
  'BSD loopback': [0, (p) => join([isIPv6(p) ? 30 : 2, 0, 0, 0], p)],
  'OpenBSD loopback': [108, (p) => join([0, 0, 0, isIPv6(p) ? 24 : 2], p)],
  'Linux cooked': [113, (p) => join(u16(0, 1, 6, 0, 0, 0, 0, etherType(p)), p)],
  'Linux cooked 2': [276, (p) => join(u16(etherType(p), 0, 0, 2, 1, 6, 0, 0, 0, 0), p)],
  'IP in IP': [1, (p) => tunnel(isIPv6(p) ? 41 : 4, p)],
  GRE: [1, (p) => tunnel(47, join(u16(0x2000, etherType(p), 0, 9), p))],
  ERSPAN: [1, (p) => tunnel(47, join(u16(0x1000, 0x88be, 0, 1, 0x1000, 1, 0, 0), ethernet(p)))],
  VXLAN: [
    1,
    (p) =>
      ethernet(udp('192.0.2.8:999', '192.0.2.9:4789', join(u16(0x800, 0, 0, 0x100), ethernet(p)))),
  ],
} satisfies Record<string, [number, (packet: Buffer) => Buffer]>;

export interface FileOptions {
  link?: keyof typeof LINKS;
  isBigEndian?: boolean;
  hasNanoseconds?: boolean;
  snapLength?: number;
}

function writer({
  isBigEndian,
  link = 'Ethernet',
  snapLength = 262_144,
  hasNanoseconds,
}: FileOptions) {
  const [linkType, frameOf] = LINKS[link];
  return {
    linkType,
    frameOf,
    snapLength,
    ticksPerMs: hasNanoseconds ? 1e6 : 1e3,
    words: (...values: number[]) => {
      const bytes = join(...values.map(u32));
      return isBigEndian ? bytes : bytes.swap32();
    },
    halves: (...values: number[]) => (isBigEndian ? u16(...values) : u16(...values).swap16()),
  };
}

/** `packets` begin with their IP header. */
export function pcap(packets: readonly Recorded[], options: FileOptions = {}) {
  const { linkType, frameOf, snapLength, ticksPerMs, words, halves } = writer(options);
  const magic = options.hasNanoseconds ? 0xa1b23c4d : 0xa1b2c3d4;
  const records = packets.flatMap(({ time, bytes }) => {
    const frame = frameOf(bytes);
    const kept = frame.subarray(0, snapLength);
    const stamp = [Math.floor(time / 1000), (time % 1000) * ticksPerMs];
    return [words(...stamp, kept.length, frame.length), kept];
  });
  return Buffer.concat([words(magic), halves(2, 4), words(0, 0, snapLength, linkType), ...records]);
}

export function pcapng(packets: readonly Recorded[], options: FileOptions = {}) {
  const { linkType, frameOf, snapLength, ticksPerMs, words, halves } = writer(options);
  const block = (type: number, ...parts: Buffer[]) => {
    const body = join(...parts);
    const padding = Buffer.alloc(-body.length & 3);
    const length = 12 + body.length + padding.length;
    return join(words(type, length), body, padding, words(length));
  };
  const resolution = options.hasNanoseconds
    ? join(halves(9, 1), [9, 0, 0, 0], halves(0, 0))
    : join();
  const records = packets.map(({ time, bytes }) => {
    const frame = frameOf(bytes);
    const kept = frame.subarray(0, snapLength);
    const ticks = BigInt(time) * BigInt(ticksPerMs);
    const stamp = [Number(ticks >> 32n), Number(ticks & 0xffffffffn)];
    return block(6, words(1, ...stamp, kept.length, frame.length), kept);
  });
  const unusedInterface = block(1, halves(189, 0), words(0));
  const names = block(4, halves(0, 0));
  return Buffer.concat([
    block(0x0a0d0d0a, words(0x1a2b3c4d), halves(1, 0), words(-1, -1)),
    unusedInterface,
    block(1, halves(linkType, 0), words(snapLength), resolution),
    names,
    ...records,
  ]);
}
