import { isPublicAddress, parseAddress } from '../../../lib/index.js';
import { isHostAddress } from '../../../lib/net/address.js';
import { familyOf } from '../../../lib/net/endpoint.js';
import { AMI_FLAGS, AMI_NEEDS } from '../ami-flags.js';
import {
  badValue,
  type FlagValues,
  parseDuration,
  parseFamily,
  parseFlags,
  requireCompanions,
  UsageError,
} from '../flags.js';
import { tell } from '../log.js';
import { namedOrPublicServers, namedServers } from '../servers.js';
import type { Query } from './watch.js';

const FLAGS = {
  server: { type: 'string', multiple: true },
  http: { type: 'string', multiple: true },
  address: { type: 'string' },
  family: { type: 'string' },
  timeout: { type: 'string', default: '5s' },
  'allow-private': { type: 'boolean' },
  exec: { type: 'string' },
  'dry-run': { type: 'boolean' },
  watch: { type: 'boolean' },
  interval: { type: 'string' },
  control: { type: 'string' },
  'asterisk-dir': { type: 'string' },
  'local-net': { type: 'string', multiple: true },
  'no-reload': { type: 'boolean' },
  'no-register': { type: 'boolean' },
  ...AMI_FLAGS,
} as const;

const NEEDS = [
  ['interval', ['watch']],
  ['control', ['watch']],
  ['local-net', ['asterisk-dir']],
  ['no-reload', ['asterisk-dir']],
  ['no-register', ['asterisk-dir']],
  ['dry-run', ['asterisk-dir', 'exec']],
  ...AMI_NEEDS,
] as const;

export type Flags = FlagValues<typeof FLAGS>;

export function readFlags(args: string[]): Flags {
  const { values } = parseFlags({ args, options: FLAGS });
  requireCompanions(values, NEEDS);
  // Most likely a shell variable that is not set.
  for (const flag of ['exec', 'control', 'asterisk-dir'] as const) {
    if (values[flag]?.trim() === '') throw new UsageError(`--${flag} is empty.`);
  }
  return values;
}

export function queryOf({ interval, ...flags }: Flags): Query & { timeout: number } {
  return {
    ...sourcesOf(flags),
    family: parseFamily(flags.family),
    timeout: parseDuration('--timeout', flags.timeout),
    interval: interval === undefined ? undefined : parseDuration('--interval', interval),
    allowPrivate: flags['allow-private'],
  };
}

function sourcesOf({ address, server, http = [] }: Flags): Pick<Query, 'servers' | 'http'> {
  if (address === undefined) {
    const servers = http.length > 0 ? namedServers(server ?? []) : namedOrPublicServers(server);
    return { servers, http };
  }
  if (server || http.length > 0) tell('warning: with --address, no server or URL is asked.');
  return { servers: [], http: [] };
}

/** The address of `--address`, if that was given. */
export function fixedAddress({ address: text, ...flags }: Flags): string | undefined {
  if (text === undefined) return undefined;
  const address = parseAddress(text.trim());
  if (!address || address.includes('%') || !isHostAddress(address)) {
    throw badValue("--address needs a host's IP address", text);
  }
  const family = parseFamily(flags.family) ?? familyOf(address);
  if (family !== familyOf(address)) throw new UsageError(`${address} is not an ${family} address.`);
  if (isPublicAddress(address) || flags['allow-private']) return address;
  throw new UsageError(`${address} is not a public address. To use it, pass --allow-private.`);
}
