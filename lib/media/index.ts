export { allocateRelay, type Relay, type RelayEvents, type RelayOptions } from '../turn/index.js';
export { type OpenMediaOptions, openMedia } from './open.js';
export * from './public-types.js';
export type { DescriptionOptions, OpenMedia } from './standalone.js';
