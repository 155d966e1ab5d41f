export type { SignallingOptions } from './options.js';
export { startSignalling } from './signalling.js';
export type { Signalling, SignallingEvents } from './types.js';
