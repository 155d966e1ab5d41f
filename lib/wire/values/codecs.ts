import { invalidArgument } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { copyOf, setUint16, setUint32, uint16At, uint32At } from '../header.js';

/** How one kind of attribute value looks on the wire, and in a trace. */
export interface ValueCodec<T> {
  /** Returns nothing if the value is malformed. */
  read(packet: Buffer, start: number, length: number): T | undefined;
  /** Returns the length, without padding. */
  write(value: T, packet: Buffer, start: number): number;
  show(value: T): string;
}

export function padded(length: number): number {
  return (length + 3) & ~3;
}

export function showType(type: number): string {
  return `0x${type.toString(16).padStart(4, '0')}`;
}

export function requireInteger(value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidArgument(`${printable(String(value))} is not an integer from ${min} to ${max}.`);
}

export const text: ValueCodec<string> = {
  read(packet, start, length) {
    // RFC 3489 counts padding in the length, so old peers end their texts with NULs.
    let end = start + length;
    while (end > start && packet[end - 1] === 0) end--;
    return packet.toString('utf8', start, end);
  },
  write: (value, packet, start) => packet.write(value, start),
  show: (value) => printable(value),
};

export const bytes: ValueCodec<Uint8Array> = {
  // A copy, since the host may reuse the packet's memory.
  read: (packet, start, length) => copyOf(packet, start, start + length),
  write(value, packet, start) {
    packet.set(value, start);
    return value.length;
  },
  show: (value) => printable(Buffer.from(value).toString('hex'), 64),
};

export const uint32: ValueCodec<number> = {
  read: (packet, start, length) => (length === 4 ? uint32At(packet, start) : undefined),
  write(value, packet, start) {
    setUint32(packet, start, requireInteger(value, 0, 0xffffffff));
    return 4;
  },
  show: String,
};

export const uint64: ValueCodec<bigint> = {
  read: (packet, start, length) => (length === 8 ? packet.readBigUInt64BE(start) : undefined),
  write: (value, packet, start) => packet.writeBigUInt64BE(value, start) - start,
  show: String,
};

export const flag: ValueCodec<true> = { read: () => true, write: () => 0, show: () => 'yes' };

/** Only the number of bytes matters. */
export const filler: ValueCodec<number> = {
  read: (_packet, _start, length) => length,
  write(length, packet, start) {
    packet.fill(0, start, start + requireInteger(length, 0, 0xffff));
    return length;
  },
  show: (length) => `${length} bytes`,
};

/** RFC 5780 §7.5 leaves open whether the two bytes after the port count; peers do both. */
export const port: ValueCodec<number> = {
  read: (packet, start, length) =>
    length === 2 || length === 4 ? uint16At(packet, start) : undefined,
  write(value, packet, start) {
    setUint32(packet, start, requireInteger(value, 0, 0xffff) << 16);
    return 4;
  },
  show: String,
};

export interface ChangeRequest {
  readonly address: boolean;
  readonly port: boolean;
}

export const changeRequest: ValueCodec<ChangeRequest> = {
  read(packet, start, length) {
    const flags = uint32.read(packet, start, length);
    return flags === undefined ? undefined : { address: !!(flags & 4), port: !!(flags & 2) };
  },
  write: ({ address, port }, packet, start) =>
    uint32.write((address ? 4 : 0) | (port ? 2 : 0), packet, start),
  show: ({ address, port }) =>
    [address && 'address', port && 'port'].filter(Boolean).join(' and ') || 'nothing',
};

export interface ErrorStatus {
  readonly code: number;
  readonly reason: string;
}

export const errorStatus: ValueCodec<ErrorStatus> = {
  read(packet, start, length) {
    if (length < 4) return undefined;
    const digits = uint16At(packet, start + 2);
    // Class 3 with the number 101 must not pass for a 401.
    if ((digits & 0xff) > 99) return undefined;
    const code = ((digits >> 8) & 7) * 100 + (digits & 0xff);
    return { code, reason: text.read(packet, start + 4, length - 4) ?? '' };
  },
  write({ code, reason }, packet, start) {
    setUint32(packet, start, (Math.floor(requireInteger(code, 0, 799) / 100) << 8) | (code % 100));
    return 4 + text.write(reason, packet, start + 4);
  },
  show: ({ code, reason }) => `${code} ${printable(reason)}`.trim(),
};

export const typeList: ValueCodec<readonly number[]> = {
  read(packet, start, length) {
    if (length % 2 !== 0) return undefined;
    const types = Array.from({ length: length / 2 }, (_, i) => uint16At(packet, start + 2 * i));
    // No attribute has the type 0: it is padding that the length counts.
    return types.filter((type) => type !== 0);
  },
  write(types, packet, start) {
    for (const [i, type] of types.entries()) {
      setUint16(packet, start + 2 * i, requireInteger(type, 0, 0xffff));
    }
    return 2 * types.length;
  },
  show: (types) => printable(types.map(showType).join(', ')),
};

/** 1 is MD5 and 2 is SHA-256; neither has parameters. */
export interface PasswordAlgorithm {
  readonly algorithm: number;
  readonly parameters: Uint8Array;
}

export const algorithmList: ValueCodec<readonly PasswordAlgorithm[]> = {
  read(packet, start, length) {
    const list: PasswordAlgorithm[] = [];
    for (let at = start; at < start + length; at += 4 + padded(uint16At(packet, at + 2))) {
      const end = at + 4 + uint16At(packet, at + 2);
      if (end > start + length) return undefined;
      const parameters = copyOf(packet, at + 4, end);
      list.push({ algorithm: uint16At(packet, at), parameters });
    }
    return list;
  },
  write(list, packet, start) {
    let at = start;
    for (const { algorithm, parameters } of list) {
      setUint16(packet, at, requireInteger(algorithm, 0, 0xffff));
      setUint16(packet, at + 2, parameters.length);
      const end = at + 4 + padded(parameters.length);
      packet.fill(0, at + 4, end).set(parameters, at + 4);
      at = end;
    }
    return at - start;
  },
  show: (list) =>
    printable(list.map(({ algorithm }) => ALGORITHM_NAMES[algorithm] ?? algorithm).join(', ')),
};

const ALGORITHM_NAMES: Record<number, string> = { 1: 'MD5', 2: 'SHA-256' };

export const algorithm: ValueCodec<PasswordAlgorithm> = {
  read: (packet, start, length) => algorithmList.read(packet, start, length)?.[0],
  write: (value, packet, start) => algorithmList.write([value], packet, start),
  show: (value) => algorithmList.show([value]),
};

/** For a value that would help to guess a password, or is one. */
export function secret<T>(codec: ValueCodec<T>): ValueCodec<T> {
  return { ...codec, show: () => '(hidden)' };
}
