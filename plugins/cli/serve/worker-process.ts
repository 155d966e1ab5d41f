import cluster, { type Worker } from 'node:cluster';
import { fileURLToPath } from 'node:url';
import { type ObservedPacket, StunmuxError } from '../../../lib/index.js';
import type { FromWorker, ToWorker } from './messages.js';
import type { ServiceStats } from './service.js';

/** How long a report waits for a worker, before it takes that worker's last stats. */
const REPORT_TIMEOUT_MS = 2000;

/** One worker, as its parent sees it. */
export class WorkerProcess {
  /** Rejects if the worker fails or ends first. */
  readonly listening: Promise<void>;
  /** Resolves to how it ended. */
  readonly ended: Promise<string>;
  /** As last reported. */
  stats: ServiceStats | undefined;
  /** The reports in a row that it has not answered in time. */
  missedReports = 0;
  readonly #worker: Worker;
  #isListening = false;
  #report: Promise<void> | undefined;
  #onStats: (() => void) | undefined;

  /** `greeting` gives the first messages, once the worker has loaded. */
  constructor(greeting: () => ToWorker[], onPacket: (packet: ObservedPacket) => void) {
    const exec = fileURLToPath(new URL('worker.js', import.meta.url));
    cluster.setupPrimary({ exec, args: [], serialization: 'advanced' });
    const worker = cluster.fork();
    this.#worker = worker;
    this.ended = new Promise((resolve) => {
      worker.on('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
      // Any other error is a message to a worker that has just ended, and `exit` follows.
      worker.on('error', (error) => this.pid === undefined && resolve(error.message));
    });
    this.listening = new Promise((resolve, reject) => {
      void this.ended.then((how) => {
        this.#isListening = false;
        this.#onStats?.();
        reject(new StunmuxError('CLOSED', `a worker ended before it listened (${how}).`));
      });
      worker.on('message', (message: FromWorker) => {
        switch (message.type) {
          case 'loaded':
            return greeting().forEach(this.send, this);
          case 'listening':
            this.#isListening = true;
            return resolve(this.refresh());
          case 'failed':
            return reject(new StunmuxError(message.code, message.message));
          case 'stats':
            this.stats = message.stats;
            this.missedReports = 0;
            return this.#onStats?.();
          case 'packet':
            return onPacket(message.packet);
        }
      });
    });
  }

  get pid(): number | undefined {
    return this.#worker.process.pid;
  }

  get isServing(): boolean {
    return this.#isListening && this.missedReports === 0;
  }

  send(message: ToWorker): void {
    if (this.#worker.isConnected()) this.#worker.send(message);
  }

  /** Brings `stats` up to date, if the worker answers in time. */
  refresh(): Promise<void> | undefined {
    if (!this.#isListening) return undefined;
    this.#report ??= new Promise<void>((resolve) => {
      const timer = setTimeout(() => {
        this.missedReports++;
        resolve();
      }, REPORT_TIMEOUT_MS);
      this.#onStats = () => {
        clearTimeout(timer);
        resolve();
      };
      this.send({ type: 'report' });
    }).finally(() => {
      this.#report = undefined;
    });
    return this.#report;
  }

  /** By SIGKILL, which also reaches a worker that hangs. */
  async stop(): Promise<void> {
    this.#worker.process.kill('SIGKILL');
    await this.ended;
  }
}
