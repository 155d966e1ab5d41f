import { networkInterfaces } from 'node:os';
import { throwIfAborted } from '../base/abort.js';
import { findGateway } from '../gateway/find.js';
import { systemPlatform } from '../transport/platform.js';
import { settingsOf, type TrackerPlatform } from './settings.js';
import { LiveTracker } from './tracker.js';
import type { Tracker, TrackerOptions } from './types.js';

/** Follows every address of this host. Listeners that are added at once miss no event. */
export function trackAddresses(options: TrackerOptions = {}): Tracker {
  const platform = { ...systemPlatform, interfaces: networkInterfaces, findGateway };
  return trackAddressesOn(platform, options);
}

export function trackAddressesOn(platform: TrackerPlatform, options: TrackerOptions): Tracker {
  throwIfAborted(options.signal);
  return new LiveTracker(settingsOf(platform, options));
}
