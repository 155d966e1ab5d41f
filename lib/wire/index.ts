export type { Attributes } from './attributes.js';
export type { Credentials } from './auth/credentials.js';
export { type IntegrityHash, verifyIntegrity } from './auth/integrity.js';
export { type DecodeResult, decode } from './decode.js';
export { describeMessage, type MessageDescription } from './describe.js';
export { type EncodeOptions, encode } from './encode.js';
export { isStun, type MessageClass, type Method } from './header.js';
export { mappedEndpoint, type RawAttribute, type StunMessage } from './message.js';
export { newTransactionId } from './transaction-id.js';
