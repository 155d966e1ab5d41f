import { findGateway, type Logger, verifyGateway } from '../../../lib/index.js';
import { parseDuration, parseFlags, parseVia } from '../flags.js';
import { tell } from '../log.js';
import { follow, formatRuns, mapRange } from '../map/mappings.js';
import { parseRange } from '../map/port-range.js';
import { shutdownSignal, untilShutdown } from '../shutdown.js';

export const help = `Usage: stunmux map PORT[-PORT]/udp|tcp [options]

Opens a port or a range of ports on the gateway, and holds it until SIGINT or SIGTERM.
Prints the external ADDRESS:PORT, and prints it again whenever it changes.

  stunmux map 5060/udp
  stunmux map 10000-10099/udp

  --via pcp|natpmp|upnp   use only this protocol (default: the best that answers)
  --gateway IP            the router to ask (default: the default route's)
  --external-port PORT    the first port to ask for (default: the same as the local one)
  --verify SERVER         first have this STUN server prove that mappings carry traffic
  --timeout 3s            how long to wait for each answer`;

const FLAGS = {
  via: { type: 'string' },
  gateway: { type: 'string' },
  'external-port': { type: 'string' },
  verify: { type: 'string' },
  timeout: { type: 'string', default: '3s' },
} as const;

/** A range takes as long to delete as to map. systemd waits 90 s for a service to stop. */
const MAX_CLOSE_MS = 80_000;

const ignore = (): void => {};
const tellMessage = (_: object, message: string): void => tell(message);
/** The library's warnings, such as that of a double NAT, are written for people. */
const WARNINGS: Logger = { debug: ignore, info: ignore, warn: tellMessage, error: tellMessage };

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parseFlags({ args, options: FLAGS, allowPositionals: true });
  const range = parseRange(positionals, values['external-port']);
  const { via, verify } = values;
  const timeout = parseDuration('--timeout', values.timeout);
  const signal = shutdownSignal();

  const gateway = await findGateway({
    gateway: values.gateway,
    via: parseVia(via),
    timeout,
    logger: WARNINGS,
    signal,
  });
  try {
    if (verify !== undefined) {
      const verdict = await verifyGateway(gateway, { servers: verify, timeout, signal });
      tell(verdict.reason);
      if (verdict.reachable === false) return 1;
    }
    const mappings = await mapRange(gateway, range, signal);
    follow(mappings);
    const local = `${formatRuns(mappings.map((mapping) => mapping.local))}/${range.protocol}`;
    tell(`${gateway.address} forwards to ${local}, by ${gateway.via}. Ctrl-C ends it.`);
    await untilShutdown(signal);
    return 0;
  } finally {
    await gateway.close({ timeout: Math.min(timeout * (range.count + 1), MAX_CLOSE_MS) });
  }
}
