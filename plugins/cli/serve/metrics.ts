import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { formatEndpoint, type HostPort, printable, StunmuxError } from '../../../lib/index.js';
import type { Service, ServiceStats } from './service.js';

/** By Prometheus's convention, a name that ends in `_total` is a counter. */
const METRICS: readonly [figure: keyof ServiceStats, name: string, help: string][] = [
  ['requestsReceived', 'requests_total', 'Well-formed requests.'],
  ['responsesSent', 'responses_total', 'Responses, errors among them.'],
  ['errorsSent', 'error_responses_total', 'Error responses, challenges among them.'],
  ['dropped', 'dropped_total', 'Packets that were malformed or not requests.'],
  ['rateLimited', 'rate_limited_total', 'Packets and connections over --rate-limit or --ddp.'],
  ['connectionsAccepted', 'connections_accepted_total', 'TCP and TLS connections accepted.'],
  [
    'connectionsRefused',
    'connections_refused_total',
    'Connections over --maxconn or the limit of open files.',
  ],
  ['connectionsTimedOut', 'connections_timed_out_total', 'Connections closed as idle.'],
  ['connectionsOpen', 'connections', 'Connections that are open.'],
  ['workers', 'workers', 'Processes that serve.'],
  ['workerRestarts', 'worker_restarts_total', 'Workers started in place of one that ended.'],
  ['residentBytes', 'resident_memory_bytes', 'Memory of the processes that serve.'],
];

const MAX_CONNECTIONS = 64;
const IDLE_TIMEOUT = 10_000;

function formatMetrics(stats: ServiceStats): string {
  return METRICS.map(
    ([figure, name, help]) =>
      `# HELP stunmux_${name} ${help}\n` +
      `# TYPE stunmux_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n` +
      `stunmux_${name} ${stats[figure]}\n`,
  ).join('');
}

async function respond(request: IncomingMessage, service: Service): Promise<[number, string]> {
  const [path] = (request.url ?? '').split('?');
  if (path !== '/metrics' && path !== '/healthz') return [404, 'try /metrics or /healthz\n'];
  if (request.method !== 'GET' && request.method !== 'HEAD') return [405, 'only GET and HEAD\n'];
  const stats = await service.stats();
  if (path === '/metrics') return [200, formatMetrics(stats)];
  return stats.workers > 0 ? [200, 'ok\n'] : [503, 'no worker is serving\n'];
}

/** Serves `/metrics` and `/healthz` over HTTP. */
export async function serveMetrics(
  { host, port }: Required<HostPort>,
  service: Service,
): Promise<{ close(): Promise<void> }> {
  const limits = { requestTimeout: IDLE_TIMEOUT, connectionsCheckingInterval: IDLE_TIMEOUT };
  const server = createServer(limits, async (request, response) => {
    const [status, body] = await respond(request, service);
    const headers = {
      'Content-Type': 'text/plain; version=0.0.4; charset=utf-8',
      Allow: 'GET, HEAD',
    };
    response.writeHead(status, headers).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_TIMEOUT;
  await once(server.listen({ host, port }), 'listening').catch((cause: NodeJS.ErrnoException) => {
    const what = `--metrics: cannot open TCP ${formatEndpoint({ address: host, port })}`;
    throw cause.code === 'EADDRINUSE'
      ? new StunmuxError('ADDRESS_IN_USE', `${what}: another program is using that port.`, {
          cause,
        })
      : new StunmuxError('SOCKET_FAILED', `${what}: ${printable(cause.message)}.`, { cause });
  });
  // A failed accept, as when descriptors run out, costs one scrape and no more.
  server.on('error', () => {});
  return {
    close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
