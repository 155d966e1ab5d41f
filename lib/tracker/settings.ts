import type { NetworkInterfaceInfo } from 'node:os';
import { requireDuration } from '../base/duration.js';
import type { Gateway, GatewayOptions } from '../gateway/types.js';
import { requireRequestOptions } from '../stun/client/request.js';
import type { StunServer } from '../stun/server-name.js';
import type { Platform } from '../transport/platform.js';
import type { ManualAddress, TrackerOptions } from './types.js';

/** What the sources need of the world, beyond UDP, DNS and time. */
export interface TrackerPlatform extends Platform {
  interfaces(): NodeJS.Dict<NetworkInterfaceInfo[]>;
  findGateway(options: GatewayOptions): Promise<Gateway>;
}

const DURATIONS = {
  interval: 30_000,
  scanInterval: 15_000,
  dnsInterval: 7 * 60_000,
  expiry: 60 * 60_000,
};

export interface Settings
  extends Omit<TrackerOptions, keyof typeof DURATIONS>,
    Readonly<typeof DURATIONS> {
  readonly servers: readonly StunServer[];
  readonly http: readonly string[];
  readonly manual: readonly ManualAddress[];
  readonly platform: TrackerPlatform;
}

export function settingsOf(platform: TrackerPlatform, options: TrackerOptions): Settings {
  requireRequestOptions({ timeout: options.timeout, family: options.family });
  const durations = { ...DURATIONS };
  for (const name of Object.keys(DURATIONS) as (keyof typeof DURATIONS)[]) {
    durations[name] = requireDuration(name, options[name] ?? DURATIONS[name]);
  }
  const { servers = [], http = [], manual = [] } = options;
  const lists = { servers: [servers].flat(), http: [http].flat(), manual: [manual].flat() };
  return { ...options, ...durations, ...lists, platform };
}
