export { trackAddresses } from './tracker.js';
export type {
  AddressListener,
  AddressSink,
  AddressSource,
  BoundSocket,
  Finding,
  ManualAddress,
  OpenSocket,
  ServerStatus,
  Subscription,
  TrackedAddress,
  Tracker,
  TrackerEvents,
  TrackerOptions,
} from './types.js';
