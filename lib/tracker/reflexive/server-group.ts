import { codeOf, type StunmuxError } from '../../base/errors.js';
import type { Family } from '../../net/endpoint.js';
import { DEFAULT_TIMEOUT } from '../../stun/client/request.js';
import { askVoter, elect, type Vote } from '../../stun/election.js';
import type { Settings } from '../settings.js';
import { LastAnswers } from './last-answers.js';
import type { PolledServer } from './polled-server.js';

const MIN_TIMEOUT_MS = 1000;

export interface Round {
  /** Resolves as soon as the election is decided: with its error, if it failed. */
  readonly failure: Promise<unknown>;
  /** Resolves once every server has answered or failed: with whether one has newly gone silent. */
  readonly end: Promise<boolean>;
}

/** The servers and URLs of one family, which are polled together. */
export class ServerGroup {
  readonly family: Family;
  readonly servers: readonly PolledServer[];
  readonly answers: LastAnswers;
  /** A dead server must not hold a round up beyond the start of the next. */
  readonly timeout: number;
  readonly #settings: Settings;
  readonly #onUpdate: () => void;
  #round = 0;

  constructor(family: Family, servers: PolledServer[], settings: Settings, onUpdate: () => void) {
    const { timeout = DEFAULT_TIMEOUT, interval, allowPrivate } = settings;
    this.family = family;
    this.servers = servers;
    this.answers = new LastAnswers(servers, allowPrivate);
    this.timeout = Math.min(timeout, Math.max(interval, MIN_TIMEOUT_MS));
    this.#settings = settings;
    this.#onUpdate = onUpdate;
  }

  poll(signal: AbortSignal): Round {
    const { platform, allowPrivate } = this.#settings;
    this.#round++;
    const votes = this.servers.map((server) => this.#ask(server, signal));
    const slack = (): number =>
      Math.max(...this.servers.map(({ misses, last }) => (misses === 0 && last?.rtt) || 0));
    const failure = elect(votes, { clock: platform.clock, allowPrivate, slack })
      .finally(() => this.#update())
      .then(
        () => undefined,
        (error: unknown) => error,
      );
    // Answers that come in together are acted on together, and late ones one by one.
    const updates = votes.map((vote) =>
      Promise.allSettled([vote, failure]).then(() => this.#update()),
    );
    const hasGoneSilent = ({ misses, last }: PolledServer): boolean => misses === 1 && !!last;
    return { failure, end: Promise.all(updates).then(() => this.servers.some(hasGoneSilent)) };
  }

  async #ask(server: PolledServer, signal: AbortSignal): Promise<Vote> {
    const { family, timeout } = this;
    try {
      const vote = await askVoter(server.voter, { family, timeout, signal });
      Object.assign(server, { last: vote, misses: 0, error: undefined });
      this.answers.record(server, vote, this.#round, this.#settings.platform.clock.now());
      return vote;
    } catch (error) {
      if (signal.aborted) throw error;
      server.misses++;
      server.error = error as StunmuxError;
      // The host's socket is removed, and its mapping with it.
      if (codeOf(error) === 'CLOSED') this.answers.forget(server);
      throw error;
    }
  }

  #update(): void {
    const { platform, expiry } = this.#settings;
    this.answers.update(this.#round, platform.clock.now() - expiry);
    this.#onUpdate();
  }
}
