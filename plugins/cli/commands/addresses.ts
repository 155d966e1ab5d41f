import { formatTable } from '../../../lib/admin/commands/table.js';
import {
  parseHostPort,
  printable,
  StunmuxError,
  type TrackedAddress,
  type Tracker,
  type TrackerOptions,
  trackAddresses,
} from '../../../lib/index.js';
import { formatServer } from '../../../lib/stun/server-name.js';
import { describeError, NO_PORT_TO_FORWARD } from '../advice.js';
import { tellOfFailingServers } from '../failing-servers.js';
import {
  type FlagValues,
  parseDuration,
  parseFamily,
  parseFlags,
  parseVia,
  UsageError,
} from '../flags.js';
import { tell } from '../log.js';
import { namedServers } from '../servers.js';
import { shutdownSignal, untilShutdown } from '../shutdown.js';
import { paint } from '../terminal.js';

export const help = `Usage: stunmux addresses [options]

Lists this host's addresses: its own, its gateway's, and those that others see.

  --server HOST[:PORT]    a STUN server; may be repeated (default: STUNMUX_SERVERS, or none)
  --http URL              a URL that returns the address; may be repeated
  --manual HOST:PORT      a port forwarded by hand; HOST is an IP address, a name or AUTO
  --gateway IP            the router to ask (default: the default route's)
  --via pcp|natpmp|upnp   ask it only by this protocol
  --no-gateway            ask no router
  --no-interfaces         leave this host's own addresses out
  --family 4|6            only this family
  --allow-private         let AUTO be a private, loopback or CGNAT address
  --timeout 5s            how long to wait for each answer
  --watch                 go on until SIGINT or SIGTERM, and print each change
  --interval 30s          how often to ask (default for names: 7m)
  --json                  one object a line: event, address, port, class, source`;

const FLAGS = {
  server: { type: 'string', multiple: true },
  http: { type: 'string', multiple: true },
  manual: { type: 'string', multiple: true },
  gateway: { type: 'string' },
  via: { type: 'string' },
  'no-gateway': { type: 'boolean' },
  'no-interfaces': { type: 'boolean' },
  family: { type: 'string' },
  'allow-private': { type: 'boolean' },
  timeout: { type: 'string' },
  watch: { type: 'boolean' },
  interval: { type: 'string' },
  json: { type: 'boolean' },
} as const;

type Flags = FlagValues<typeof FLAGS>;
type Event = 'add' | 'remove';

const MAX_SCAN_INTERVAL_MS = 15_000;
/** The widest reach first. */
const CLASS_ORDER = ['global', 'cgnat', 'lan', 'link-local', 'loopback'];

function gatewayOf({ gateway, via, 'no-gateway': isOff }: Flags): TrackerOptions['gateway'] {
  if (isOff && (gateway ?? via) !== undefined) {
    throw new UsageError('--no-gateway goes with neither --gateway nor --via.');
  }
  return isOff ? false : { gateway, via: parseVia(via) };
}

function optionsOf(flags: Flags): TrackerOptions {
  const duration = (flag: 'timeout' | 'interval'): number | undefined =>
    flags[flag] === undefined ? undefined : parseDuration(`--${flag}`, flags[flag]);
  const interval = duration('interval');
  if (interval && !flags.watch) throw new UsageError('--interval needs --watch.');
  return {
    servers: namedServers(flags.server),
    http: flags.http,
    manual: flags.manual,
    gateway: gatewayOf(flags),
    interfaces: !flags['no-interfaces'],
    family: parseFamily(flags.family),
    allowPrivate: flags['allow-private'],
    timeout: duration('timeout'),
    interval,
    dnsInterval: interval,
    scanInterval: interval && Math.min(interval, MAX_SCAN_INTERVAL_MS),
  };
}

function cellsOf({ address, port, class: reach, source, identifying }: TrackedAddress): string[] {
  const shown = formatServer({ host: address, port });
  return [shown, reach, identifying ? `${source} (reveals the MAC address)` : source];
}

function printJson(event: Event, { address, port, class: reach, source }: TrackedAddress): void {
  console.log(JSON.stringify({ event, address, port: port ?? null, class: reach, source }));
}

function printChange(event: Event, address: TrackedAddress): void {
  const mark = event === 'add' ? paint('green', 'add   ') : paint('red', 'remove');
  console.log([mark, ...cellsOf(address)].join('  '));
}

function printTable(addresses: TrackedAddress[]): void {
  const rows = [['ADDRESS', 'CLASS', 'SOURCE'], ...addresses.map(cellsOf)];
  console.log(formatTable(rows).replace(/.*/, (heading) => paint('bold', heading)));
}

function printCurrent(tracker: Tracker, { json }: Flags): void {
  const rank = (one: TrackedAddress): number => CLASS_ORDER.indexOf(one.class);
  const addresses = tracker.addresses.toSorted(
    (a, b) => rank(a) - rank(b) || a.family.localeCompare(b.family),
  );
  if (json) for (const address of addresses) printJson('add', address);
  else printTable(addresses);
}

function logFailures(tracker: Tracker, { gateway, via }: Flags): void {
  tracker.on('failure', (error) => {
    const isUnasked = error.code === 'NO_GATEWAY' && (gateway ?? via) === undefined;
    if (isUnasked) tell('no gateway reports its address; --no-gateway skips it.');
    else tell(describeError(error, NO_PORT_TO_FORWARD));
  });
  tracker.on('recovery', (source) => tell(`the ${source} look-up works again.`));
  tracker.on('add', ({ address, port, class: reach, source }) => {
    if (source !== 'gateway' || port !== undefined || reach === 'global') return;
    const beyond = reach === 'cgnat' ? "the provider's NAT (CGNAT)" : 'another router (double NAT)';
    tell(`the gateway's external address ${address} is not public: it is behind ${beyond}.`);
  });
}

function warnOfUnusedAuto(tracker: Tracker, { manual = [], http }: Flags): void {
  if (tracker.best()) return;
  const advice = tracker.servers.length > 0 || http ? '' : ' Add a --server to find it.';
  for (const entry of manual.filter((one) => parseHostPort(one).host === 'auto')) {
    tell(`${printable(entry)} is left out while no public address is known.${advice}`);
  }
}

async function list(tracker: Tracker, flags: Flags): Promise<void> {
  await tracker.ready;
  warnOfUnusedAuto(tracker, flags);
  if (tracker.addresses.length === 0) {
    throw new StunmuxError('NO_PUBLIC_ADDRESS', 'found no address.');
  }
  printCurrent(tracker, flags);
}

async function watch(tracker: Tracker, flags: Flags): Promise<void> {
  const signal = shutdownSignal();
  const print = flags.json ? printJson : printChange;
  void tracker.ready.then(() => signal.aborted || warnOfUnusedAuto(tracker, flags));
  // A table waits for all its rows. A program wants each as soon as it is known.
  if (!flags.json) {
    await Promise.race([tracker.ready, untilShutdown(signal)]);
    printCurrent(tracker, flags);
  }
  tracker.on('add', (address) => print('add', address));
  tracker.on('remove', (address) => print('remove', address));
  await untilShutdown(signal);
}

export async function run(args: string[]): Promise<number> {
  const { values: flags } = parseFlags({ args, options: FLAGS });
  const tracker = trackAddresses(optionsOf(flags));
  logFailures(tracker, flags);
  const stopTelling = tellOfFailingServers(tracker);
  try {
    await (flags.watch ? watch : list)(tracker, flags);
  } finally {
    stopTelling();
    await tracker.close();
  }
  return 0;
}
