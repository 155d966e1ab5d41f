export * from '../../lib/media/public-types.js';
export { CallError } from './call/errors.js';
export type { Call, EndReason, TransferOptions, TransferRequest } from './call/types.js';
export { createPhone, type Phone, type PhoneEvents, type PhoneOptions } from './phone.js';
export * from './signalling/index.js';
