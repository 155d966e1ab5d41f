import { type AdminOptions, createAdmin, type Logger, serveControl } from '../../../lib/index.js';
import { createLogger, type LogLevel } from '../log.js';
import { type Plan, planOf } from '../serve/plan.js';
import { type Service, startHere } from '../serve/service.js';
import { shutdownSignal, untilShutdown } from '../shutdown.js';

export const help = `Usage: stunmux serve [options]

Runs a STUN server until SIGINT or SIGTERM. It takes stuntman's flags and configuration file.

Listening
  --mode basic|full          full is RFC 5780: two addresses by two ports (default: basic)
  --primaryinterface NAME    an IP address or interface (default: all; in full mode the first)
  --altinterface NAME        full mode's second address (default: the next)
  --primaryport 3478
  --altport 3479
  --primaryadvertised IP     the public addresses of the two, behind a 1:1 NAT
  --altadvertised IP
  --family 4|6|4,6           (default: 4, or that of the addresses given)
  --protocol udp|tcp|tls     several with commas between (default: udp)
  --cert FILE, --key FILE    serve TLS too, with this chain and key in PEM
  --tlsport 5349
  --reuseaddr                set SO_REUSEADDR
  --configfile FILE          several servers: {"configurations": [{"FLAG": "VALUE"}]}

Protection
  --rate-limit N             packets a second from one source (default: no limit)
  --ddp                      ban a source for an hour after 60 packets in a minute
  --maxconn 1000             TCP and TLS connections at once
  --idle-timeout 30s         close a connection that sends no whole message for this long
  --users-file FILE          serve only these users: one NAME:PASSWORD a line
  --user NAME:PASSWORD       the same for one user, but other users of this host can see it
  --realm TEXT               make the credentials long-term ones
  --software TEXT            send this as SOFTWARE (default: none)

Running
  --workers N|auto           serve from N processes, and replace one that dies
  --engine node|native       native is faster on Linux, after "npm run build:native"
  --metrics HOST:PORT        serve Prometheus /metrics and /healthz
  --control PATH             a socket for "stunmux console"
  --verbosity 0              1 also logs bans and dropped connections; 2, every packet`;

interface Closable {
  close(): Promise<void>;
}

async function startService(
  { servers: plans, workers: size }: Plan,
  level: LogLevel,
  logger: Logger,
): Promise<{ service: Service; tap?: AdminOptions['tap'] }> {
  if (!size) return { service: await startHere(plans, logger) };
  const { Pool } = await import('../serve/pool.js');
  const pool = await Pool.start({ plans, size, level, logger });
  return { service: pool, tap: (listener) => pool.tap(listener) };
}

export async function run(args: string[]): Promise<number> {
  const plan = await planOf(args);
  const level = plan.verbosity > 0 ? 'debug' : 'info';
  const logger = await createLogger(level);
  for (const warning of plan.warnings) logger.warn({}, warning);
  const signal = shutdownSignal();

  const started = await startService(plan, level, logger).catch((error: unknown) => {
    // Ctrl-C also reaches the workers, and ends one that is still loading.
    if (!signal.aborted) throw error;
  });
  if (!started) return 0;
  const { service, tap } = started;
  const admin = createAdmin({ logger, tap, stats: () => service.stats() });
  const running: Closable[] = [service, admin];
  try {
    if (plan.metrics) {
      const { serveMetrics } = await import('../serve/metrics.js');
      running.push(await serveMetrics(plan.metrics, service));
    }
    if (plan.control) running.push(await serveControl(plan.control, admin));
    if (plan.verbosity > 1) await admin.execute('stun set debug on');
    logger.info({ listeners: service.listeners, workers: plan.workers }, 'listening');
    await untilShutdown(signal);
  } finally {
    for (const part of running.reverse()) await part.close();
  }
  logger.info({}, 'stopped');
  return 0;
}
