import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { type HostPort, StunmuxError } from '../../../lib/index.js';
import { tryParseHostPort } from '../../../lib/net/host-port.js';
import { badValue, parseFlags, UsageError } from '../flags.js';
import { type Configuration, parseConfigFile } from './config-file.js';
import {
  parseInteger,
  planServer,
  SERVER_FLAGS,
  type ServerPlan,
  STUNTMAN_FLAGS,
  SWITCHES,
  type Words,
} from './settings.js';
import { readText } from './text-file.js';

/** All that a `serve` command line asks for. */
export interface Plan {
  readonly servers: readonly ServerPlan[];
  readonly verbosity: number;
  /** Missing if this process is to serve by itself. */
  readonly workers: number | undefined;
  readonly metrics: Required<HostPort> | undefined;
  readonly control: string | undefined;
  readonly warnings: readonly string[];
}

const FLAGS = [...SERVER_FLAGS, 'configfile', 'verbosity', 'workers', 'metrics', 'control'];
const MAX_WORKERS = 256;

export async function planOf(args: readonly string[], env = process.env): Promise<Plan> {
  const words = wordsOf(args);
  const given = (flag: string): string | undefined => words[flag]?.at(-1) || undefined;
  const [file, workers, metrics] = ['configfile', 'workers', 'metrics'].map(given);
  const configurations = file ? parseConfigFile(await readText('--configfile', file), file) : [];

  const servers = file ? [] : [await planServer(words)];
  for (const configuration of configurations) servers.push(await planEntry(configuration, words));
  // Made here, so that all workers have the same.
  const nonceSecret = env.STUNMUX_NONCE_SECRET || randomBytes(32).toString('hex');
  return {
    servers: servers.map((plan) => ({ ...plan, options: { ...plan.options, nonceSecret } })),
    verbosity: parseInteger('--verbosity', given('verbosity') ?? '0', 0, 2 ** 31 - 1),
    workers: workers === undefined ? undefined : parseWorkers(workers),
    metrics: metrics === undefined ? undefined : parseMetrics(metrics),
    control: given('control'),
    warnings: [
      ...configurations.flatMap(keyWarnings),
      ...servers.flatMap(banWarnings),
      ...new Set(servers.flatMap(({ warnings }) => warnings)),
    ],
  };
}

function keyWarnings({ place, ignoredKeys }: Configuration): string[] {
  return ignoredKeys.map((key) => `${place}: "${key}" is no setting of a server, and is ignored`);
}

function banWarnings({ options, place }: ServerPlan): string[] {
  if (options.mode !== 'full' || !options.ddp) return [];
  const warning =
    'a NAT check sends 20 or more packets, so in full mode --ddp bans a user for an hour after about three in a minute. Use --rate-limit';
  return [place ? `${place}: ${warning}` : warning];
}

function wordsOf(args: readonly string[]): Words {
  const options = FLAGS.map((flag) => [
    flag,
    { type: SWITCHES.includes(flag) ? 'boolean' : 'string', multiple: true },
  ]);
  const { values } = parseFlags({
    args: args.map(expandFlag),
    options: Object.fromEntries(options),
  });
  const entries = Object.entries(values as Record<string, unknown[]>);
  return Object.fromEntries(entries.map(([flag, list]) => [flag, list.map(String)]));
}

/** stuntman also takes a flag with one dash, and any start of it that fits no other. */
function expandFlag(arg: string): string {
  const [, start, rest = ''] = /^--?([a-z][a-z-]*)(=.*)?$/s.exec(arg) ?? [];
  if (!start) return arg;
  const fits = FLAGS.includes(start) ? [start] : STUNTMAN_FLAGS.filter((f) => f.startsWith(start));
  return fits.length === 1 ? `--${fits[0]}${rest}` : arg;
}

/** The command line gives the defaults of every configuration. */
async function planEntry({ place, words }: Configuration, defaults: Words): Promise<ServerPlan> {
  try {
    return await planServer({ ...defaults, ...words }, place);
  } catch (cause) {
    if (!(cause instanceof UsageError || cause instanceof StunmuxError)) throw cause;
    throw new StunmuxError('INVALID_CONFIG', `${place}: ${cause.message}`, { cause });
  }
}

function parseWorkers(text: string): number {
  if (text.trim().toLowerCase() === 'auto') return Math.min(availableParallelism(), MAX_WORKERS);
  return parseInteger('--workers', text, 1, MAX_WORKERS);
}

function parseMetrics(text: string): Required<HostPort> {
  const { host, port } = tryParseHostPort(text) ?? {};
  if (host && port) return { host, port };
  throw badValue('--metrics needs HOST:PORT, such as 127.0.0.1:9478', text);
}
