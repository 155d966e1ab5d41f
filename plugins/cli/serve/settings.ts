import type { Family, ServerOptions } from '../../../lib/index.js';
import { badValue, parseChoice, parseDuration, UsageError } from '../flags.js';
import { readText } from './text-file.js';
import { commentWarnings, parseUsers, type UserEntry, type Users, userEntriesIn } from './users.js';

/** One server's flags as they were typed, on the command line or in a configuration file. */
export type Words = Readonly<Record<string, readonly string[] | undefined>>;

/** One server as plain data, which can cross to a worker. */
export interface ServerPlan {
  /** Its place in a configuration file. */
  readonly place: string | undefined;
  readonly options: Omit<ServerOptions, 'getPassword' | 'logger'>;
  readonly users: Users | undefined;
  readonly warnings: readonly string[];
}

type Reader<T> = (flag: string, texts: readonly string[]) => T | Promise<T>;

function last<T>(read: (flag: string, text: string) => T | Promise<T>): Reader<T> {
  return (flag, texts) => read(flag, texts.at(-1) ?? '');
}

/** Repeated, or with commas between. */
function each<T>(read: (flag: string, text: string) => T | T[]): Reader<T[]> {
  return (flag, texts) =>
    texts.flatMap((text) => text.split(',')).flatMap((text) => read(flag, text.trim()));
}

export function parseInteger(flag: string, text: string, least: number, most: number): number {
  const value = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
  if (value >= least && value <= most) return value;
  throw badValue(`${flag} must be a whole number from ${least} to ${most}`, text);
}

function parseSwitch(flag: string, text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text.trim())) return true;
  if (/^(0|false|no|off)$/i.test(text.trim())) return false;
  throw badValue(`${flag} must be 1 or 0`, text);
}

const FAMILIES = { 4: ['IPv4'], 6: ['IPv6'], both: ['IPv4', 'IPv6'] } satisfies Record<
  string,
  Family[]
>;

const upTo = (most: number): Reader<number> =>
  last((flag, text) => parseInteger(flag, text, 1, most));
const oneOf = <T extends string>(...choices: T[]): Reader<T> =>
  last((flag, text) => parseChoice(flag, text, choices));
const text = last((_, value) => value);
const addresses = each((_, value) => value.replace(/^\[(.*)\]$/, '$1'));
const families = each(
  (flag, value) => FAMILIES[parseChoice(flag, value.replace(/^ipv/i, ''), ['4', '6', 'both'])],
);
const protocols = each((flag, value) => parseChoice(flag, value, ['udp', 'tcp', 'tls'] as const));

interface Row {
  readonly flag: string;
  readonly option: keyof ServerOptions;
  readonly read: Reader<unknown>;
}

function row<Option extends keyof ServerOptions>(
  flag: string,
  option: Option,
  read: Reader<ServerOptions[Option]>,
): Row {
  return { flag, option, read };
}

const STUNTMAN_ROWS = [
  row('mode', 'mode', oneOf('basic', 'full')),
  row('primaryinterface', 'address', addresses),
  row('altinterface', 'altAddress', addresses),
  row('primaryport', 'port', upTo(65535)),
  row('altport', 'altPort', upTo(65535)),
  row('primaryadvertised', 'advertisedAddress', addresses),
  row('altadvertised', 'altAdvertisedAddress', addresses),
  row('family', 'family', families),
  row('protocol', 'protocol', protocols),
  row('maxconn', 'maxConnections', upTo(100_000)),
  row('ddp', 'ddp', last(parseSwitch)),
  row('reuseaddr', 'reuseAddress', last(parseSwitch)),
];

/** The flags that set one option of `createServer` each. A new one is a new row. */
const ROWS = [
  ...STUNTMAN_ROWS,
  row('tlsport', 'tlsPort', upTo(65535)),
  row('cert', 'cert', last(readText)),
  row('key', 'key', last(readText)),
  row('realm', 'realm', text),
  row('software', 'software', text),
  row('rate-limit', 'rateLimit', upTo(1e9)),
  row('idle-timeout', 'idleTimeout', last(parseDuration)),
  row('engine', 'engine', oneOf('node', 'native')),
];

export const STUNTMAN_FLAGS = [...STUNTMAN_ROWS.map(({ flag }) => flag), 'verbosity', 'configfile'];
export const SERVER_FLAGS = [...ROWS.map(({ flag }) => flag), 'user', 'users-file'];
export const SWITCHES = ['ddp', 'reuseaddr'];
export const PATH_FLAGS = ['cert', 'key', 'users-file'];

export async function planServer(words: Words, place?: string): Promise<ServerPlan> {
  const options: Record<string, unknown> = {};
  for (const { flag, option, read } of ROWS) {
    const texts = words[flag];
    // An empty value is stuntman's way to ask for the default.
    if (texts?.some((value) => value.trim() !== ''))
      options[option] = await read(`--${flag}`, texts);
    else if (texts && PATH_FLAGS.includes(flag)) throw new UsageError(`--${flag} needs a file.`);
  }
  const files: UserEntry[][] = [];
  for (const path of words['users-file'] ?? []) {
    files.push(userEntriesIn(await readText('--users-file', path), path));
  }
  const given = (words.user ?? []).map((value) => ({ place: '--user', text: value }));
  const entries = [given, ...files].flat();
  if (options.realm && entries.length === 0)
    throw new UsageError('--realm needs --users-file or --user.');
  const users = entries.length > 0 ? parseUsers(entries) : undefined;
  return { place, options, users, warnings: commentWarnings(files.flat()) };
}

/** Turns the library's `altAddress` into the user's --altinterface. */
export function nameFlags(message: string): string {
  return message.replace(/`(\w+)`/g, (whole, name: string) => {
    const flag = ROWS.find(({ option }) => option === name)?.flag;
    return flag ? `--${flag}` : whole;
  });
}
