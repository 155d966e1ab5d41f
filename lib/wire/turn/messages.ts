// TURN's vocabulary (RFC 8656 §17 and §18). It is kept out of the main table, because `decode`
// promises users these methods as numbers and these attributes as raw bytes.
import type { Family } from '../../net/endpoint.js';
import { type AnyRow, type Attributes, row, rowsOf, type ValuesOf } from '../attributes.js';
import { HEADER_LENGTH, MAGIC_COOKIE, type MessageClass, setUint32 } from '../header.js';
import type { RawAttribute, StunMessage } from '../message.js';
import { newTransactionId } from '../transaction-id.js';
import { xorAddress } from '../values/address.js';
import { bytes, flag, showType, uint32, type ValueCodec } from '../values/codecs.js';
import { writeHex } from '../values/hex.js';

export const TURN_METHODS = {
  Allocate: 0x003,
  Refresh: 0x004,
  Send: 0x006,
  Data: 0x007,
  CreatePermission: 0x008,
  ChannelBind: 0x009,
} as const;

export type TurnMethod = keyof typeof TURN_METHODS;

/** One byte, and three that are reserved. */
function named<Name extends string>(numbers: Record<Name, number>): ValueCodec<Name> {
  const names = Object.keys(numbers) as Name[];
  return {
    read: (packet, start, length) =>
      length === 4 ? names.find((name) => numbers[name] === packet[start]) : undefined,
    write: (name, packet, start) => uint32.write(numbers[name] << 24, packet, start),
    show: String,
  };
}

const channelNumber: ValueCodec<number> = {
  read: (packet, start, length) => (length === 4 ? packet.readUInt16BE(start) : undefined),
  write: (value, packet, start) => uint32.write(value * 0x10000, packet, start),
  show: showType,
};

const family = named<Family>({ IPv4: 1, IPv6: 2 });
const seconds: ValueCodec<number> = { ...uint32, show: (value) => `${value} s` };
const payload: ValueCodec<Uint8Array> = { ...bytes, show: ({ length }) => `${length} bytes` };

export const TURN_ATTRIBUTES = {
  channelNumber: row(0x000c, 'CHANNEL-NUMBER', channelNumber),
  lifetime: row(0x000d, 'LIFETIME', seconds),
  peer: row(0x0012, 'XOR-PEER-ADDRESS', xorAddress),
  data: row(0x0013, 'DATA', payload),
  relayed: row(0x0016, 'XOR-RELAYED-ADDRESS', xorAddress),
  requestedFamily: row(0x0017, 'REQUESTED-ADDRESS-FAMILY', family),
  evenPort: row(0x0018, 'EVEN-PORT', bytes),
  requestedTransport: row(0x0019, 'REQUESTED-TRANSPORT', named({ UDP: 17, TCP: 6 })),
  dontFragment: row(0x001a, 'DONT-FRAGMENT', flag),
  reservationToken: row(0x0022, 'RESERVATION-TOKEN', payload),
  additionalFamily: row(0x8000, 'ADDITIONAL-ADDRESS-FAMILY', family),
};

export type TurnAttributes = ValuesOf<typeof TURN_ATTRIBUTES>;

export const TURN_ROWS: readonly AnyRow[] = rowsOf(TURN_ATTRIBUTES);

/** The XOR forms are masked by the header, so values are read and written behind one. */
function headerFor(transactionId: string, room: number): Buffer {
  const buffer = Buffer.alloc(HEADER_LENGTH + room);
  setUint32(buffer, 4, MAGIC_COOKIE);
  writeHex(transactionId, buffer, 8, HEADER_LENGTH);
  return buffer;
}

/** Enough for every value but DATA. */
const MAX_VALUE_BYTES = 20;

export function turnMessage(
  messageClass: MessageClass,
  method: TurnMethod,
  values: TurnAttributes,
  attributes: Attributes = {},
  transactionId = newTransactionId(),
): StunMessage {
  const unrecognized = TURN_ROWS.flatMap(({ key, type, codec }): RawAttribute[] => {
    const value = (values as Record<string, unknown>)[key];
    if (value === undefined) return [];
    if (value instanceof Uint8Array) return [{ type, value }];
    const buffer = headerFor(transactionId, MAX_VALUE_BYTES);
    const end = HEADER_LENGTH + codec.write(value, buffer, HEADER_LENGTH);
    return [{ type, value: buffer.subarray(HEADER_LENGTH, end) }];
  });
  const number = TURN_METHODS[method];
  return { class: messageClass, method: number, transactionId, attributes, unrecognized };
}

/** TURN's attributes in a decoded message. One that is malformed is left out. */
export function turnAttributes({ transactionId, unrecognized = [] }: StunMessage): TurnAttributes {
  const values: Record<string, unknown> = {};
  for (const { type, value } of unrecognized) {
    const known = TURN_ROWS.find((row) => row.type === type);
    if (!known) continue;
    const buffer = headerFor(transactionId, value.length);
    buffer.set(value, HEADER_LENGTH);
    values[known.key] ??= known.codec.read(buffer, HEADER_LENGTH, value.length);
  }
  return values;
}
