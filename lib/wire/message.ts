import type { Endpoint } from '../net/endpoint.js';
import type { Attributes } from './attributes.js';
import type { MessageClass, Method } from './header.js';

/** An attribute that the table does not know, kept as it came. */
export interface RawAttribute {
  readonly type: number;
  readonly value: Uint8Array;
}

export interface StunMessage {
  readonly class: MessageClass;
  readonly method: Method;
  /** Lower-case hex: 24 digits, or 32 in a classic (RFC 3489) message, which has no cookie. */
  readonly transactionId: string;
  readonly attributes: Attributes;
  /**
   * USERNAME as it came, if it is not UTF-8 and `attributes.username` is therefore garbled.
   * `encode` writes these bytes, unless that attribute has been changed.
   */
  readonly usernameBytes?: Uint8Array | undefined;
  readonly unrecognized?: readonly RawAttribute[] | undefined;
}

export function isClassic(message: StunMessage): boolean {
  return message.transactionId.length === 32;
}

export function errorCodeOf(message: StunMessage): number | undefined {
  return message.class === 'error' ? message.attributes.errorCode?.code : undefined;
}

/** The endpoint that a response reports. XOR forms come first: an ALG rewrites the plain one. */
export function mappedEndpoint({ attributes }: StunMessage): Endpoint | undefined {
  return (
    attributes.xorMappedAddress ?? attributes.legacyXorMappedAddress ?? attributes.mappedAddress
  );
}

/** Types below this must be understood by their receiver (RFC 8489 §14). */
export const FIRST_OPTIONAL_TYPE = 0x8000;

/** The attributes that we would have to understand, and do not. */
export function unrecognizedRequiredTypes({ unrecognized = [] }: StunMessage): number[] {
  return unrecognized.map(({ type }) => type).filter((type) => type < FIRST_OPTIONAL_TYPE);
}
