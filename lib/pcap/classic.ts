import { ByteOrder, type Frame, type RecordFormat } from './frame.js';

export const CLASSIC_HEADER_BYTES = 24;
/** Above the 512 KiB that segmentation offload can put into one packet. */
const MAX_PACKET_BYTES = 2 ** 20;

interface Variant {
  readonly ticksPerMs: number;
  readonly headerBytes: number;
}

export const CLASSIC_MAGIC = 0xa1b2c3d4;
const VARIANTS = new Map<number, Variant>([
  [CLASSIC_MAGIC, { ticksPerMs: 1e3, headerBytes: 16 }],
  [0xa1b23c4d, { ticksPerMs: 1e6, headerBytes: 16 }],
  // The "modified" format, which FRITZ!Box routers write.
  [0xa1b2cd34, { ticksPerMs: 1e3, headerBytes: 24 }],
]);

function variantOf(start: Buffer): Variant | undefined {
  return VARIANTS.get(start.readUInt32BE(0)) ?? VARIANTS.get(start.readUInt32LE(0));
}

export function isClassic(start: Buffer): boolean {
  return start.length >= 4 && variantOf(start) !== undefined;
}

/** The records of a libpcap file, given its whole header. */
export function classicFormat(header: Buffer): RecordFormat | undefined {
  const variant = variantOf(header);
  if (!variant) return undefined;
  const { ticksPerMs, headerBytes } = variant;
  const order = new ByteOrder(header[0] !== 0xa1);
  // The upper bits tell the length of a frame check sequence, which IP's own length leaves out.
  const linkType = order.uint32(header, 20) & 0xffff;
  let number = 0;
  return {
    headerBytes,
    lengthAt(bytes, at) {
      const captured = order.uint32(bytes, at + 8);
      const isSane = captured <= MAX_PACKET_BYTES && order.uint32(bytes, at + 12) > 0;
      return isSane ? headerBytes + captured : undefined;
    },
    read: (bytes, at, length): Frame => ({
      number: ++number,
      time: order.uint32(bytes, at) * 1000 + order.uint32(bytes, at + 4) / ticksPerMs,
      linkType,
      bytes,
      start: at + headerBytes,
      end: at + length,
      isOutgoing: undefined,
    }),
  };
}
