import { address, xorAddress } from './values/address.js';
import {
  algorithm,
  algorithmList,
  bytes,
  changeRequest,
  errorStatus,
  filler,
  flag,
  port,
  secret,
  text,
  typeList,
  uint32,
  uint64,
  type ValueCodec,
} from './values/codecs.js';

export interface AttributeRow<T> {
  readonly type: number;
  /** As the RFCs and packet analysers write it. */
  readonly name: string;
  readonly codec: ValueCodec<T>;
}

export function row<T>(type: number, name: string, codec: ValueCodec<T>): AttributeRow<T> {
  return { type, name, codec };
}

/** Every attribute that we know. A new one is a new row. */
export const ATTRIBUTES = {
  // RFC 8489
  mappedAddress: row(0x0001, 'MAPPED-ADDRESS', address),
  username: row(0x0006, 'USERNAME', text),
  messageIntegrity: row(0x0008, 'MESSAGE-INTEGRITY', secret(bytes)),
  errorCode: row(0x0009, 'ERROR-CODE', errorStatus),
  unknownAttributes: row(0x000a, 'UNKNOWN-ATTRIBUTES', typeList),
  realm: row(0x0014, 'REALM', text),
  nonce: row(0x0015, 'NONCE', text),
  messageIntegritySha256: row(0x001c, 'MESSAGE-INTEGRITY-SHA256', secret(bytes)),
  passwordAlgorithm: row(0x001d, 'PASSWORD-ALGORITHM', algorithm),
  userhash: row(0x001e, 'USERHASH', bytes),
  xorMappedAddress: row(0x0020, 'XOR-MAPPED-ADDRESS', xorAddress),
  passwordAlgorithms: row(0x8002, 'PASSWORD-ALGORITHMS', algorithmList),
  alternateDomain: row(0x8003, 'ALTERNATE-DOMAIN', text),
  software: row(0x8022, 'SOFTWARE', text),
  alternateServer: row(0x8023, 'ALTERNATE-SERVER', address),
  fingerprint: row(0x8028, 'FINGERPRINT', uint32),
  // RFC 3489, and the number that XOR-MAPPED-ADDRESS had in the drafts after it
  responseAddress: row(0x0002, 'RESPONSE-ADDRESS', address),
  sourceAddress: row(0x0004, 'SOURCE-ADDRESS', address),
  changedAddress: row(0x0005, 'CHANGED-ADDRESS', address),
  password: row(0x0007, 'PASSWORD', secret(text)),
  reflectedFrom: row(0x000b, 'REFLECTED-FROM', address),
  legacyXorMappedAddress: row(0x8020, 'XOR-MAPPED-ADDRESS (0x8020)', xorAddress),
  // RFC 5780
  changeRequest: row(0x0003, 'CHANGE-REQUEST', changeRequest),
  padding: row(0x0026, 'PADDING', filler),
  responsePort: row(0x0027, 'RESPONSE-PORT', port),
  cacheTimeout: row(0x8027, 'CACHE-TIMEOUT', uint32),
  responseOrigin: row(0x802b, 'RESPONSE-ORIGIN', address),
  otherAddress: row(0x802c, 'OTHER-ADDRESS', address),
  // ICE, RFC 8445
  priority: row(0x0024, 'PRIORITY', uint32),
  useCandidate: row(0x0025, 'USE-CANDIDATE', flag),
  iceControlled: row(0x8029, 'ICE-CONTROLLED', uint64),
  iceControlling: row(0x802a, 'ICE-CONTROLLING', uint64),
};

export type ValuesOf<Table> = {
  readonly [Key in keyof Table]?: Table[Key] extends AttributeRow<infer T> ? T | undefined : never;
};

/** A message's attributes, in the order of the wire. */
export type Attributes = ValuesOf<typeof ATTRIBUTES>;

/** A row, for code that treats all rows alike. */
export interface AnyRow extends AttributeRow<unknown> {
  readonly key: string;
}

export function rowsOf(table: Record<string, AttributeRow<unknown>>): AnyRow[] {
  return Object.entries(table).map(([key, row]) => ({ key, ...row }));
}

const ROWS = rowsOf(ATTRIBUTES);

export const ROWS_BY_KEY: ReadonlyMap<string, AnyRow> = new Map(ROWS.map((row) => [row.key, row]));
export const ROWS_BY_TYPE: ReadonlyMap<number, AnyRow> = new Map(
  ROWS.map((row) => [row.type, row]),
);

/**
 * The attributes that are computed over all before them. They end a message, in this order, and
 * any other that follows one is ignored (RFC 8489 §14.5 to §14.7).
 */
export const TRAILER_TYPES: readonly number[] = [
  ATTRIBUTES.messageIntegrity.type,
  ATTRIBUTES.messageIntegritySha256.type,
  ATTRIBUTES.fingerprint.type,
];
