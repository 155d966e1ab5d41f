export { allocateRelay, type Relay, type RelayEvents, type RelayOptions } from '../turn/index.js';
export {
  type DescriptionOptions,
  type OpenMedia,
  type OpenMediaOptions,
  openMedia,
} from './open.js';
export * from './public-types.js';
