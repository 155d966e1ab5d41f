import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { Responder } from '../stun/responder.js';
import type { RateLimiter } from './rate-limiter.js';
import type { ServerStats } from './stats.js';

/** What all the listeners of one server share. */
export interface Context {
  readonly responder: Responder;
  readonly limiter: RateLimiter;
  readonly stats: ServerStats;
  readonly clock: Clock;
  readonly logger: Logger | undefined;
  readonly shared: boolean;
}

export interface Listener {
  close(): Promise<void>;
}
