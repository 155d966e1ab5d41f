import {
  createServer,
  formatEndpoint,
  type Logger,
  type Server,
  type ServerStats,
  StunmuxError,
} from '../../../lib/index.js';
import { sumStats } from '../../../lib/stun/stats.js';
import { nameFlags, type ServerPlan } from './settings.js';

export interface ServiceStats extends Readonly<ServerStats> {
  /** The processes that serve, and show signs of life. */
  readonly workers: number;
  readonly workerRestarts: number;
  /** Of the processes that serve. */
  readonly residentBytes: number;
}

/** The servers of a plan, running in this process or in workers. */
export interface Service {
  /** At the start; each such as `udp 192.0.2.1:3478`. */
  readonly listeners: readonly string[];
  stats(): Promise<ServiceStats>;
  close(): Promise<void>;
}

/** Starts all the servers in this process, or none. */
export async function startHere(plans: readonly ServerPlan[], logger?: Logger): Promise<Service> {
  const servers: Server[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(servers.map((server) => server.close()));
  };
  for (const { options, users, place } of plans) {
    const getPassword = users && ((name: string): string | undefined => users.get(name));
    try {
      servers.push(await createServer({ ...options, getPassword, logger }));
    } catch (error) {
      await close();
      throw withFlagNames(error, place);
    }
  }
  return {
    listeners: servers
      .flatMap(({ endpoints }) => endpoints)
      .map((endpoint) => `${endpoint.protocol} ${formatEndpoint(endpoint)}`),
    stats: async () => ({
      ...sumStats(servers.map(({ stats }) => stats)),
      workers: 1,
      workerRestarts: 0,
      residentBytes: residentBytes(),
    }),
    close,
  };
}

function residentBytes(): number {
  try {
    return process.memoryUsage.rss();
  } catch {
    // Reading it takes a file descriptor. The peak, in KiB, takes none.
    return process.resourceUsage().maxRSS * 1024;
  }
}

function withFlagNames(error: unknown, place: string | undefined): unknown {
  if (!(error instanceof StunmuxError)) return error;
  const message = nameFlags(error.message);
  if (!place) return new StunmuxError(error.code, message, { cause: error });
  const code = error.code === 'INVALID_ARGUMENT' ? 'INVALID_CONFIG' : error.code;
  return new StunmuxError(code, `${place}: ${message}`, { cause: error });
}
