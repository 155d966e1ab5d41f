import { ByteOrder, type Frame, type RecordFormat } from './frame.js';

const SECTION = 0x0a0d0d0a;
const INTERFACE = 1;
const OLD_PACKET = 2;
const SIMPLE_PACKET = 3;
const ENHANCED_PACKET = 6;
/** Journal entries and custom blocks hold no packet, but Wireshark gives each a number. */
const NUMBERED = new Set([9, 0x0bad, 0x40000bad]);
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;

const OPTION = { flags: 2, resolution: 9, offset: 14 } as const;
const OUTGOING_BY_FLAGS = [undefined, false, true, undefined];

const MAX_BLOCK_BYTES = 16 * 2 ** 20;
const MAX_INTERFACES = 4096;

interface Interface {
  readonly linkType: number;
  readonly ticksPerMs: number;
  readonly offsetMs: number;
}

export function isPcapng(start: Buffer): boolean {
  return start.length >= 4 && start.readUInt32BE(0) === SECTION;
}

/** The blocks of a pcapng file. Each section has its own byte order and interfaces. */
export class PcapngFormat implements RecordFormat {
  readonly headerBytes = 12;
  #order = new ByteOrder(true);
  #interfaces: Interface[] = [];
  #number = 0;
  #time = 0;

  lengthAt(bytes: Buffer, at: number): number | undefined {
    if (this.#order.uint32(bytes, at) === SECTION) {
      this.#order = new ByteOrder(bytes[at + 8] !== 0x1a);
      if (this.#order.uint32(bytes, at + 8) !== BYTE_ORDER_MAGIC) return undefined;
    }
    const length = this.#order.uint32(bytes, at + 4);
    return length >= 12 && length <= MAX_BLOCK_BYTES && length % 4 === 0 ? length : undefined;
  }

  read(bytes: Buffer, at: number, length: number): Frame | undefined {
    const type = this.#order.uint32(bytes, at);
    const body = at + 8;
    const end = at + length - 4;
    if (type === ENHANCED_PACKET || type === OLD_PACKET)
      return this.#packet(type, bytes, body, end);
    if (type === SIMPLE_PACKET) return this.#simplePacket(bytes, body, end);
    if (type === SECTION) this.#interfaces = [];
    else if (type === INTERFACE) this.#addInterface(bytes, body, end);
    else if (NUMBERED.has(type)) this.#number++;
    return undefined;
  }

  #addInterface(bytes: Buffer, body: number, end: number): void {
    if (this.#interfaces.length >= MAX_INTERFACES) return;
    const resolutionAt = this.#find(OPTION.resolution, 1, bytes, body + 8, end);
    const resolution = resolutionAt === undefined ? 6 : bytes.readUInt8(resolutionAt);
    const offsetAt = this.#find(OPTION.offset, 8, bytes, body + 8, end);
    const read = this.#order.isLittle ? 'readBigInt64LE' : 'readBigInt64BE';
    this.#interfaces.push({
      linkType: this.#order.uint16(bytes, body),
      ticksPerMs: (resolution & 0x80 ? 2 : 10) ** (resolution & 0x7f) / 1000,
      offsetMs: offsetAt === undefined ? 0 : Number(bytes[read](offsetAt)) * 1000,
    });
  }

  #packet(type: number, bytes: Buffer, body: number, blockEnd: number): Frame | undefined {
    const order = this.#order;
    const number = ++this.#number;
    const id = type === OLD_PACKET ? order.uint16(bytes, body) : order.uint32(bytes, body);
    const source = this.#interfaces[id];
    const start = body + 20;
    const captured = order.uint32(bytes, body + 12);
    const end = start + captured;
    if (!source || end > blockEnd) return undefined;

    const ticks = order.uint32(bytes, body + 4) * 2 ** 32 + order.uint32(bytes, body + 8);
    const time = source.offsetMs + ticks / source.ticksPerMs;
    this.#time = time;
    const flagsAt = this.#find(OPTION.flags, 4, bytes, start + padded(captured), blockEnd);
    const isOutgoing =
      flagsAt === undefined ? undefined : OUTGOING_BY_FLAGS[order.uint32(bytes, flagsAt) & 3];
    return { number, time, linkType: source.linkType, bytes, start, end, isOutgoing };
  }

  /** It has no time of its own, so it gets that of the packet before. */
  #simplePacket(bytes: Buffer, body: number, blockEnd: number): Frame | undefined {
    const number = ++this.#number;
    const linkType = this.#interfaces[0]?.linkType;
    const start = body + 4;
    const end = Math.min(start + this.#order.uint32(bytes, body), blockEnd);
    if (linkType === undefined || end < start) return undefined;
    return { number, time: this.#time, linkType, bytes, start, end, isOutgoing: undefined };
  }

  /** Where the value of an option is, if it is there with that size. */
  #find(code: number, size: number, bytes: Buffer, start: number, end: number): number | undefined {
    for (let at = start; at + 4 + size <= end; ) {
      const length = this.#order.uint16(bytes, at + 2);
      if (this.#order.uint16(bytes, at) === code && length === size) return at + 4;
      at += 4 + padded(length);
    }
    return undefined;
  }
}

function padded(length: number): number {
  return (length + 3) & ~3;
}
