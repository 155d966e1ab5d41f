import type { Clock } from '../base/clock.js';
import type { Endpoint } from '../net/endpoint.js';
import { type Answer, Responder, type ResponderOptions, type Site } from '../stun/responder.js';
import { emptyStats, type StunStats } from '../stun/stats.js';
import type { StunMessage } from '../wire/message.js';

export interface ServerStats extends StunStats {
  /** Those of `responsesSent` that were errors, challenges among them. */
  errorsSent: number;
  /** Packets and connections that `rateLimit` or `ddp` turned away. */
  rateLimited: number;
  connectionsAccepted: number;
  /** Turned away at `maxConnections`, or at the limit of open files. */
  connectionsRefused: number;
  connectionsTimedOut: number;
  /** The only figure here that can fall. */
  connectionsOpen: number;
}

export function emptyServerStats(): ServerStats {
  return {
    ...emptyStats(),
    errorsSent: 0,
    rateLimited: 0,
    connectionsAccepted: 0,
    connectionsRefused: 0,
    connectionsTimedOut: 0,
    connectionsOpen: 0,
  };
}

export class CountingResponder extends Responder {
  readonly #stats: ServerStats;

  constructor(options: ResponderOptions, clock: Clock, stats: ServerStats) {
    super(options, clock);
    this.#stats = stats;
  }

  override answer(request: StunMessage, packet: Uint8Array, from: Endpoint, site?: Site): Answer {
    const answer = super.answer(request, packet, from, site);
    if (answer.message.class === 'error') this.#stats.errorsSent++;
    return answer;
  }
}
