import { sleep, systemClock } from '../../../lib/base/clock.js';
import type { Logger, ObservedPacket } from '../../../lib/index.js';
import { DEFAULT_MAX_CONNECTIONS } from '../../../lib/server/options.js';
import { sumStats } from '../../../lib/stun/stats.js';
import type { LogLevel } from '../log.js';
import type { ToWorker } from './messages.js';
import { type Service, type ServiceStats, startHere } from './service.js';
import type { ServerPlan } from './settings.js';
import { WorkerProcess } from './worker-process.js';

export interface PoolOptions {
  readonly plans: readonly ServerPlan[];
  readonly size: number;
  readonly level: LogLevel;
  readonly logger: Logger;
}

type PacketListener = (packet: ObservedPacket) => void;

/** Keeps the stats of a worker that dies nearly whole, and finds one that hangs. */
const POLL_INTERVAL = 1000;
const MAX_MISSED_REPORTS = 10;
/** A worker that cannot start is tried no more often than this. */
const MIN_RESTART_GAP_MS = 1000;

/** The same servers in several processes, on the same ports. */
export class Pool implements Service {
  readonly listeners: readonly string[];
  readonly #options: PoolOptions;
  readonly #workers: WorkerProcess[] = [];
  readonly #closed = new AbortController();
  readonly #poll = setInterval(() => this.#checkWorkers(), POLL_INTERVAL);
  /** The counts of workers that have ended, so that no counter ever falls. */
  #past: ServiceStats;
  #onPacket: PacketListener | undefined;

  static async start(options: PoolOptions): Promise<Pool> {
    // Shared ports would hide that another server has them, so they are first opened unshared.
    const trial = await startHere(options.plans);
    await trial.close();
    const pool = new Pool(options, trial.listeners, await trial.stats());
    try {
      await Promise.all(pool.#workers.map(({ listening }) => listening));
    } catch (error) {
      await pool.close();
      throw error;
    }
    for (const index of pool.#workers.keys()) void pool.#keepFilled(index);
    return pool;
  }

  private constructor(options: PoolOptions, listeners: readonly string[], first: ServiceStats) {
    this.#options = options;
    this.listeners = listeners;
    this.#past = countersOf(first);
    for (let index = 0; index < options.size; index++) this.#workers.push(this.#fork(index));
  }

  async stats(): Promise<ServiceStats> {
    await Promise.all(this.#workers.map((worker) => worker.refresh()));
    const present = this.#workers.flatMap(({ stats }) => stats ?? []);
    const workers = this.#workers.filter(({ isServing }) => isServing).length;
    return { ...sumStats([this.#past, ...present]), workers };
  }

  /** Shows the workers' packets to one listener. Returns the way to stop. */
  tap(listener: PacketListener): () => void {
    this.#setTap(listener);
    return () => this.#setTap(undefined);
  }

  async close(): Promise<void> {
    this.#closed.abort();
    clearInterval(this.#poll);
    await Promise.all(this.#workers.map((worker) => worker.stop()));
  }

  #setTap(listener: PacketListener | undefined): void {
    this.#onPacket = listener;
    for (const worker of this.#workers) worker.send({ type: 'tap', isOn: !!listener });
  }

  #fork(index: number): WorkerProcess {
    const { plans, size, level } = this.#options;
    const greeting = (): ToWorker[] => [
      { type: 'tap', isOn: !!this.#onPacket },
      { type: 'start', level, plans: plans.map((plan) => shareOf(plan, index, size)) },
    ];
    return new WorkerProcess(greeting, (packet) => this.#onPacket?.(packet));
  }

  async #keepFilled(index: number): Promise<void> {
    const { logger } = this.#options;
    const { signal } = this.#closed;
    for (let worker = this.#workers[index]; worker; worker = this.#replace(index)) {
      const earliestEnd = sleep(systemClock, MIN_RESTART_GAP_MS, signal).catch(() => {});
      const how = await worker.ended;
      if (signal.aborted) return;
      logger.warn({ worker: worker.pid, how }, 'worker ended, and is being replaced');
      if (worker.stats) this.#past = sumStats([this.#past, countersOf(worker.stats)]);
      worker.stats = undefined;
      await earliestEnd;
      if (signal.aborted) return;
    }
  }

  #replace(index: number): WorkerProcess {
    const { logger } = this.#options;
    const worker = this.#fork(index);
    this.#workers[index] = worker;
    this.#past = { ...this.#past, workerRestarts: this.#past.workerRestarts + 1 };
    worker.listening.then(
      () => logger.info({ worker: worker.pid }, 'worker replaced'),
      (error: Error) => {
        if (!this.#closed.signal.aborted) logger.error({ error: error.message }, 'worker failed');
        return worker.stop();
      },
    );
    return worker;
  }

  #checkWorkers(): void {
    for (const worker of this.#workers) {
      void (worker.missedReports < MAX_MISSED_REPORTS ? worker.refresh() : worker.stop());
    }
  }
}

function countersOf(stats: ServiceStats): ServiceStats {
  return { ...stats, connectionsOpen: 0, workers: 0, residentBytes: 0 };
}

/** Workers share no memory, so each enforces its part of a limit. */
function shareOf(plan: ServerPlan, index: number, size: number): ServerPlan {
  const part = (whole: number): number => Math.max(Math.floor((whole + index) / size), 1);
  const { maxConnections = DEFAULT_MAX_CONNECTIONS, rateLimit } = plan.options;
  const limits = { maxConnections: part(maxConnections), rateLimit: rateLimit && part(rateLimit) };
  return { ...plan, options: { ...plan.options, ...limits, shared: true } };
}
