import { lookupAddress } from '../../../lib/tracker/lookup.js';
import { AMI_HELP } from '../ami-flags.js';
import { type Flags, fixedAddress, queryOf, readFlags } from '../externip/flags.js';
import type { Action, Reactions } from '../externip/follower.js';
import type { Query } from '../externip/watch.js';

export const help = `Usage: stunmux externip [options]

Prints this host's public IP address, and nothing else on stdout.

  --server HOST[:PORT]   a STUN server; repeat it to let the majority decide
                         (default: STUNMUX_SERVERS, or else Google's and Cloudflare's)
  --http URL             a URL that returns the address; without --server, no STUN is sent
  --address IP           use this address, and look nothing up
  --family 4|6           which address (default: 4, or 6 where nothing else can work)
  --timeout 5s           how long to wait for an answer
  --allow-private        accept a private, loopback or CGNAT address
  --exec COMMAND         run a shell command, with the address in $STUNMUX_ADDRESS
  --dry-run              show what would be written or run, and change nothing

  --watch                go on until SIGINT or SIGTERM, and act again at each change
  --interval 30s         how often to ask, and to check Asterisk
  --control PATH         a socket for "stunmux console"

  --asterisk-dir DIR     make it the external address of the Asterisk configured in DIR
  --local-net CIDR       a network that reaches Asterisk without NAT; repeat it for more
                         (default: your own local_net, or else all private ranges)
  --no-reload            write Asterisk's files, but do not reload it
  --no-register          do not register the trunks again when the address changes
${AMI_HELP}`;

/** Asterisk comes first, so that the command can be what reloads it. */
async function reactionsOf(flags: Flags, query: Query & { timeout: number }): Promise<Reactions> {
  const { exec, 'asterisk-dir': directory, 'dry-run': dryRun } = flags;
  const actions: Action[] = [];
  const asterisk =
    directory === undefined
      ? undefined
      : await (await import('../externip/asterisk.js')).updaterFor(directory, flags, query);
  if (asterisk) actions.push((address, signal) => asterisk.update(address, signal));
  if (exec !== undefined) {
    actions.push(async (address, signal) => {
      const { announceCommand, runCommand } = await import('../externip/exec.js');
      if (dryRun) announceCommand(exec, address);
      else await runCommand(exec, address, signal);
    });
  }
  return {
    actions,
    onFailure: async () => asterisk?.afterFailedLookup(),
    onInterval: async (signal) => asterisk?.recheck(signal),
  };
}

async function runOnce(lookup: Promise<string>, { actions, onFailure }: Reactions): Promise<void> {
  const address = await lookup.catch(async (error: unknown) => {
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
  const fixed = fixedAddress(flags);
  const query = queryOf(flags);
  const reactions = await reactionsOf(flags, query);
  if (flags.watch) {
    const { watch } = await import('../externip/watch.js');
    await watch(query, reactions, { fixed, controlPath: flags.control });
  } else await runOnce(fixed ? Promise.resolve(fixed) : lookupAddress(query), reactions);
  return 0;
}
