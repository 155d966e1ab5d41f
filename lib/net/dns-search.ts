import type { NaptrRecord, SrvRecord } from 'node:dns';
import { untilAborted } from '../base/abort.js';
import { type Clock, systemClock, withDeadline } from '../base/clock.js';
import { codeOf, StunmuxError } from '../base/errors.js';
import { ExpiringMap } from '../base/expiring-map.js';
import type { Family } from './endpoint.js';
import { dnsError, isDnsOutage, type Resolver, systemResolver } from './resolver.js';

export interface DnsSearchOptions {
  readonly resolver?: Resolver | undefined;
  readonly clock?: Clock | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Called once if DNS fails and the search goes on without its answer. */
  readonly onDnsFailure?: ((warning: StunmuxError) => void) | undefined;
}

interface Answer {
  readonly records: unknown[];
  /** How long DNS took to give it. */
  readonly rtt: number;
}

const MAX_REMEMBERED_ANSWERS = 1024;
/** With a last answer at hand, a new one gets this long, and twice what the last one took. */
const REFRESH_GRACE_MS = 200;
/** Time for three tries. Some routers drop every query but those for addresses. */
const SERVICE_TIMEOUT_MS = 2000;

const lastAnswers = new WeakMap<Resolver, ExpiringMap<Answer>>();

/**
 * The look-ups that find one service. Each asks DNS anew, so a server that moves is followed.
 * While DNS fails or is late, the resolver's last answer serves, as in RFC 8767.
 */
export class DnsSearch {
  readonly clock: Clock;
  /** Set once DNS has failed and the search went on. Add it to an error that may follow from it. */
  warning: StunmuxError | undefined;
  readonly #resolver: Resolver;
  readonly #options: DnsSearchOptions;
  readonly #answers: ExpiringMap<Answer>;
  /** Queries for services that got no answer, and never have. */
  readonly #unanswered: string[] = [];

  constructor(options: DnsSearchOptions = {}) {
    const { resolver = systemResolver, clock = systemClock } = options;
    const limits = { capacity: MAX_REMEMBERED_ANSWERS, lifetime: Number.POSITIVE_INFINITY };
    this.clock = clock;
    this.#resolver = resolver;
    this.#options = options;
    this.#answers = lastAnswers.get(resolver) ?? new ExpiringMap(clock, limits);
    lastAnswers.set(resolver, this.#answers);
  }

  /** Rejects with `DNS_FAILED`. */
  async addresses(name: string, family: Family | undefined): Promise<string[]> {
    const found = await this.#ask(`${family ?? 'IP'} address`, name, () =>
      this.#resolver.addresses(name, family, this.#options.signal),
    );
    // DNS works, but drops those queries. The next search need not wait as long for them.
    for (const key of this.#unanswered.splice(0)) {
      if (!this.#answers.get(key)) this.#answers.set(key, { records: [], rtt: 0 });
    }
    return found;
  }

  /** None if there are none, or with a `warning` if DNS has never answered. */
  services(name: string): Promise<SrvRecord[]> {
    return this.#askOptional('SRV records', name, (signal) =>
      this.#resolver.services(name, signal),
    );
  }

  /** As `services`, best first (RFC 3403 §4.1). */
  async naptr(name: string): Promise<NaptrRecord[]> {
    const records = await this.#askOptional(
      'NAPTR records',
      name,
      async (signal) => this.#resolver.naptr?.(name, signal) ?? [],
    );
    return records.toSorted((a, b) => a.order - b.order || a.preference - b.preference);
  }

  async #askOptional<T>(
    what: string,
    name: string,
    lookUp: (signal: AbortSignal) => Promise<T[]>,
  ): Promise<T[]> {
    const onTimeout = (): StunmuxError => timedOut(what, name);
    const deadline = { timeout: SERVICE_TIMEOUT_MS, signal: this.#options.signal, onTimeout };
    try {
      return await this.#ask(what, name, () =>
        withDeadline(this.clock, deadline, (signal) => untilAborted(lookUp(signal), signal)),
      );
    } catch (error) {
      if (!isDnsOutage(error)) throw error;
      this.#unanswered.push(`${what} ${name}`);
      this.#warn(error, 'Going on without them.');
      return [];
    }
  }

  async #ask<T>(what: string, name: string, lookUp: () => Promise<T[]>): Promise<T[]> {
    const key = `${what} ${name}`;
    const last = this.#answers.get(key);
    const fresh = this.#refresh(key, lookUp);
    if (!last) return fresh;
    // A late answer still counts for the next search. One wait for a failing DNS is enough.
    const timeout = this.warning ? 0 : REFRESH_GRACE_MS + 2 * last.rtt;
    const deadline = { timeout, onTimeout: () => timedOut(what, name) };
    try {
      return await withDeadline(this.clock, deadline, (late) => untilAborted(fresh, late));
    } catch (error) {
      if (!isDnsOutage(error)) throw error;
      this.#warn(error, 'Using its last answer.');
      return last.records as T[];
    }
  }

  async #refresh<T>(key: string, lookUp: () => Promise<T[]>): Promise<T[]> {
    const started = this.clock.now();
    try {
      const records = await lookUp();
      this.#answers.set(key, { records, rtt: this.clock.now() - started });
      return records;
    } catch (error) {
      const isGone = codeOf(error) === 'DNS_FAILED' && !isDnsOutage(error);
      if (isGone && !this.#options.signal?.aborted) this.#answers.delete(key);
      throw error;
    }
  }

  #warn(cause: Error, outcome: string): void {
    if (this.warning) return;
    this.warning = new StunmuxError('DNS_FAILED', `${cause.message} ${outcome}`, { cause });
    this.#options.onDnsFailure?.(this.warning);
  }
}

function timedOut(what: string, name: string): StunmuxError {
  return dnsError(what, name, { code: 'ETIMEOUT' });
}
