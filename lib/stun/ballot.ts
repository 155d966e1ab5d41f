import type { Clock } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import { type Endpoint, formatEndpoint } from '../net/endpoint.js';
import { combineFailures } from './client/request.js';

export interface Candidate {
  readonly address: string;
  readonly servers: readonly string[];
}

/** The servers' votes on our address. It closes once the missing ones are late or cannot matter. */
export class Ballot {
  readonly closed: Promise<void>;
  readonly #clock: Clock;
  readonly #votes = new Map<string, string[]>();
  readonly #voters = new Set<string>();
  readonly #failures: unknown[] = [];
  #missing: number;
  #state: 'open' | 'overdue' | 'closed' = 'open';
  #cancelGrace: (() => void) | undefined;
  #close = (): void => {};

  constructor(voters: number, clock: Clock) {
    this.#missing = voters;
    this.#clock = clock;
    this.closed = new Promise((resolve) => {
      this.#close = resolve;
    });
  }

  /** The first vote gives the others `grace` to arrive. Two names of one endpoint vote once. */
  vote(address: string, server: string, endpoint: Endpoint, grace: number): void {
    if (this.#state === 'closed') return;
    if (!this.#voters.has(formatEndpoint(endpoint))) {
      this.#voters.add(formatEndpoint(endpoint));
      this.#votes.set(address, [...(this.#votes.get(address) ?? []), server]);
    }
    this.#cancelGrace ??= this.#clock.after(grace, () => {
      this.#state = 'overdue';
      this.#closeIfDecided();
    });
    this.#missing--;
    this.#closeIfDecided();
  }

  abstain(error: unknown): void {
    if (this.#state === 'closed') return;
    this.#failures.push(error);
    this.#missing--;
    this.#closeIfDecided();
  }

  /** Throws for a tie, and if nobody voted. */
  winner(): Candidate {
    const ranking = this.#ranking();
    const [first] = ranking;
    if (!first) throw combineFailures(this.#failures);
    if (this.#lead() > 0) return first;
    const claims = ranking.map(({ address, servers }) => `${address} (${servers.join(', ')})`);
    throw new StunmuxError(
      'SERVERS_DISAGREE',
      `the servers disagree about this host's address: ${claims.join(' against ')}.\n` +
        'It may have several uplinks. Add a server, or name only those on the path of your calls.',
    );
  }

  #closeIfDecided(): void {
    const toBeat = this.#state === 'overdue' ? 0 : this.#missing;
    if (this.#missing > 0 && this.#lead() <= toBeat) return;
    this.#state = 'closed';
    this.#cancelGrace?.();
    this.#close();
  }

  #lead(): number {
    const [first, second] = this.#ranking();
    return (first?.servers.length ?? 0) - (second?.servers.length ?? 0);
  }

  #ranking(): Candidate[] {
    return [...this.#votes]
      .map(([address, servers]) => ({ address, servers }))
      .sort((a, b) => b.servers.length - a.servers.length);
  }
}
