import { invalidArgument } from '../../base/errors.js';
import { ReflexiveSource } from '../reflexive/source.js';
import type { Settings } from '../settings.js';
import type { AddressSource } from '../types.js';
import { GatewaySource } from './gateway.js';
import { InterfaceSource } from './interfaces.js';
import { manualSource } from './manual.js';

export interface Sources {
  readonly sources: AddressSource[];
  readonly reflexive: ReflexiveSource | undefined;
}

/** The sources that the options ask for, not yet started. A change in one makes the others poll at once. */
export function sourcesOf(settings: Settings): Sources {
  const { servers, http, manual, sources = [], attachment, family } = settings;
  if (!Array.isArray(sources)) throw invalidArgument('sources must be an array.');
  if (!sources.every((own) => typeof own?.name === 'string' && typeof own.start === 'function')) {
    throw invalidArgument('a source needs a name and a start method.');
  }

  const hasServers = servers.length > 0 || http.length > 0 || attachment;
  const reflexive = hasServers ? new ReflexiveSource(settings) : undefined;
  // Port mapping is a matter of IPv4.
  const gateway =
    settings.gateway === false || family === 'IPv6'
      ? undefined
      : new GatewaySource(settings, (left) => reflexive?.recheck([left]));
  const interfaces =
    settings.interfaces === false
      ? undefined
      : new InterfaceSource(settings, (lost) => {
          reflexive?.recheck(lost);
          gateway?.recheck();
        });
  const builtIn = [interfaces, reflexive, gateway].filter((source) => source !== undefined);
  const typed = manual.map((entry) => manualSource(entry, settings));
  return { sources: [...builtIn, ...typed, ...sources], reflexive };
}
