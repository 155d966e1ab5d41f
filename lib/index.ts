// Each folder's index lists what it promises to users.
export * from './admin/index.js';
export * from './base/index.js';
export * from './check/index.js';
export * from './gateway/index.js';
export * from './net/index.js';
export * from './reversal/index.js';
export * from './sdp/index.js';
export * from './server/index.js';
export * from './stun/index.js';
export * from './tracker/index.js';
export * from './transport/index.js';
export * from './wire/index.js';
