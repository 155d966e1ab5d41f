import { lookupAddress } from '../../../lib/tracker/lookup.js';
import type { AsteriskFlags } from '../externip/asterisk.js';
import type { Action, Reactions } from '../externip/follower.js';
import type { Query } from '../externip/watch.js';
import { parseDuration, parseFamily, parseFlags, UsageError } from '../flags.js';
import { namedOrPublicServers, namedServers } from '../servers.js';

export const help = `Usage: stunmux externip [options]

Prints this host's public IP address, and nothing else on stdout.

  --server HOST[:PORT]   a STUN server; repeat it to let the majority decide
                         (default: STUNMUX_SERVERS, or else Google's and Cloudflare's)
  --http URL             a URL that returns the address; without --server, no STUN is sent
  --family 4|6           which address (default: 4, or 6 where nothing else can work)
  --timeout 5s           how long to wait for an answer
  --allow-private        accept a private, loopback or CGNAT address
  --exec COMMAND         run a shell command, with the address in $STUNMUX_ADDRESS

  --watch                go on until SIGINT or SIGTERM, and act again at each change
  --interval 30s         how often to ask
  --control PATH         a socket for "stunmux console"

  --asterisk-dir DIR     make it the external address of the Asterisk configured in DIR
  --no-reload            write Asterisk's files, but do not reload it
  --dry-run              show what would be written or run, and change nothing`;

const FLAGS = {
  server: { type: 'string', multiple: true },
  http: { type: 'string', multiple: true },
  family: { type: 'string' },
  timeout: { type: 'string', default: '5s' },
  'allow-private': { type: 'boolean' },
  exec: { type: 'string' },
  watch: { type: 'boolean' },
  interval: { type: 'string' },
  control: { type: 'string' },
  'asterisk-dir': { type: 'string' },
  'no-reload': { type: 'boolean' },
  'dry-run': { type: 'boolean' },
} as const;

/** A flag that would do nothing is most likely a mistake. */
const NEEDS = [
  ['interval', ['watch']],
  ['control', ['watch']],
  ['no-reload', ['asterisk-dir']],
  ['dry-run', ['asterisk-dir', 'exec']],
] as const;

type Flags = ReturnType<typeof parseFlags<{ options: typeof FLAGS }>>['values'];

function readFlags(args: string[]): Flags {
  const { values } = parseFlags({ args, options: FLAGS });
  for (const [flag, needs] of NEEDS) {
    if (values[flag] !== undefined && needs.every((other) => values[other] === undefined)) {
      throw new UsageError(`--${flag} needs --${needs.join(' or --')}.`);
    }
  }
  // Most likely a shell variable that is not set.
  for (const flag of ['exec', 'control', 'asterisk-dir'] as const) {
    if (values[flag]?.trim() === '') throw new UsageError(`--${flag} is empty.`);
  }
  return values;
}

function queryOf({ server, http = [], interval, ...flags }: Flags): Query & { timeout: number } {
  return {
    servers: http.length > 0 ? namedServers(server ?? []) : namedOrPublicServers(server),
    http,
    family: parseFamily(flags.family),
    timeout: parseDuration('--timeout', flags.timeout),
    interval: interval === undefined ? undefined : parseDuration('--interval', interval),
    allowPrivate: flags['allow-private'],
  };
}

/** Asterisk comes first, so that the command can be what reloads it. */
function actionsOf(flags: Flags, lookup: Pick<AsteriskFlags, 'servers' | 'timeout'>): Action[] {
  const { exec, 'asterisk-dir': directory, 'dry-run': dryRun = false } = flags;
  const { servers, timeout } = lookup;
  const actions: Action[] = [];
  if (directory !== undefined) {
    const settings = { directory, reload: !flags['no-reload'], dryRun, servers, timeout };
    actions.push(async (address, signal) => {
      const { updateAsterisk } = await import('../externip/asterisk.js');
      await updateAsterisk(address, { ...settings, signal });
    });
  }
  if (exec !== undefined) {
    actions.push(async (address, signal) => {
      const { announceCommand, runCommand } = await import('../externip/exec.js');
      if (dryRun) announceCommand(exec, address);
      else await runCommand(exec, address, signal);
    });
  }
  return actions;
}

async function checkLastFiles({ 'asterisk-dir': directory }: Flags): Promise<void> {
  if (directory !== undefined)
    await (await import('../externip/asterisk.js')).warnOfStaleFiles(directory);
}

async function runOnce(query: Query, { actions, onFailure }: Reactions): Promise<void> {
  const address = await lookupAddress(query).catch(async (error: unknown) => {
    await onFailure();
    throw error;
  });
  console.log(address);
  if (actions.length === 0) return;
  const signal = (await import('../shutdown.js')).shutdownSignal();
  for (const action of actions) await action(address, signal);
}

export async function run(args: string[]): Promise<number> {
  const flags = readFlags(args);
  const query = queryOf(flags);
  const reactions = { actions: actionsOf(flags, query), onFailure: () => checkLastFiles(flags) };
  const work = flags.watch
    ? (await import('../externip/watch.js')).watch(query, reactions, flags.control)
    : runOnce(query, reactions);
  await work;
  return 0;
}
