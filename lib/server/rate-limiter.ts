import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { Quota } from './quota.js';
import type { ServerStats } from './stats.js';

/** The figures of stuntman's `--ddp`. */
const DDP = { packets: 60, window: 60_000, ban: 3_600_000 };

export interface RateLimiterOptions {
  readonly rateLimit: number | undefined;
  readonly ddp: boolean | undefined;
  readonly clock: Clock;
  readonly stats: ServerStats;
  readonly logger?: Logger | undefined;
}

/** Turns away sources that send too much, before their packets are even read. */
export class RateLimiter {
  readonly #options: RateLimiterOptions;
  readonly #rate: Quota | undefined;
  readonly #bans: Quota | undefined;

  constructor(options: RateLimiterOptions) {
    const { rateLimit, ddp } = options;
    this.#options = options;
    this.#rate = rateLimit ? new Quota({ packets: rateLimit, window: 1000 }) : undefined;
    this.#bans = ddp ? new Quota(DDP) : undefined;
  }

  get isOn(): boolean {
    return !!(this.#rate ?? this.#bans);
  }

  admitsPacket(address: string): boolean {
    if (!this.isOn) return true;
    const { clock, stats, logger } = this.#options;
    const now = clock.now();
    const excess = this.#bans?.charge(address, now);
    // No louder than this, or forged sources could fill the log.
    if (excess === 1) logger?.debug({ address }, 'source banned for an hour');
    if (!excess && !this.#rate?.charge(address, now)) return true;
    stats.rateLimited++;
    return false;
  }

  /** A connection costs nothing itself, but a banned source gets none. */
  admitsConnection(address: string): boolean {
    if (!this.#bans?.isOver(address, this.#options.clock.now())) return true;
    this.#options.stats.rateLimited++;
    return false;
  }
}
