export {
  type IceServer,
  type IceServers,
  readIceServers,
  resolveIceServers,
} from './ice-servers.js';
export { allocateRelay, type Relay, type RelayEvents, type RelayOptions } from './relay.js';
