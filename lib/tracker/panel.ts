import { codeOf, StunmuxError } from '../base/errors.js';
import { addressClass, isPublicAddress } from '../net/address.js';
import type { Family } from '../net/endpoint.js';
import { Ballot } from '../stun/ballot.js';
import { DEFAULT_TIMEOUT } from '../stun/client/request.js';
import { Answers } from './answers.js';
import type { Settings } from './settings.js';
import type { Sighting, Witness } from './witness.js';

/** How long after the first answer, and the slowest known round trip, the others may still vote. */
const GRACE = 300;
const SHORTEST_TIMEOUT = 1000;

export interface Round {
  /** Settles as soon as the missing answers are late or cannot matter: with why it failed, if so. */
  readonly verdict: Promise<unknown>;
  /** Settles once every witness has answered or failed: with whether one has newly gone silent. */
  readonly end: Promise<boolean>;
}

/** The witnesses of one family, who are asked together. */
export class Panel {
  readonly family: Family;
  readonly witnesses: readonly Witness[];
  readonly answers: Answers;
  /** A dead witness must not hold a round up beyond the start of the next. */
  readonly timeout: number;
  readonly #settings: Settings;
  readonly #onSettled: () => void;
  #round = 0;

  constructor(family: Family, witnesses: Witness[], settings: Settings, onSettled: () => void) {
    const { timeout = DEFAULT_TIMEOUT, interval } = settings;
    this.family = family;
    this.witnesses = witnesses;
    this.answers = new Answers(witnesses, (address) => this.#isUsable(address));
    this.timeout = Math.min(timeout, Math.max(interval, SHORTEST_TIMEOUT));
    this.#settings = settings;
    this.#onSettled = onSettled;
  }

  ask(signal: AbortSignal): Round {
    this.#round++;
    const ballot = new Ballot(this.witnesses.length, this.#settings.platform.clock);
    const verdict = ballot.closed
      .then(() => {
        this.#settle();
        ballot.winner();
      })
      .catch((error: unknown) => error);
    // Answers that come in together are acted on together; stragglers one by one.
    const hearings = this.witnesses.map(async (witness) => {
      await this.#hear(witness, ballot, signal);
      await verdict;
      this.#settle();
      return witness.misses === 1 && witness.last !== undefined;
    });
    return { verdict, end: Promise.all(hearings).then((silences) => silences.includes(true)) };
  }

  async #hear(witness: Witness, ballot: Ballot, signal: AbortSignal): Promise<void> {
    let sighting: Sighting;
    try {
      sighting = await this.#sightingBy(witness, signal);
    } catch (error) {
      ballot.abstain(error);
      if (signal.aborted) return;
      witness.misses++;
      witness.error = error as StunmuxError;
      // The host's socket is gone, and its mapping with it.
      if (codeOf(error) === 'CLOSED') this.answers.forget(witness);
      return;
    }
    Object.assign(witness, { last: sighting, misses: 0, error: undefined });
    this.answers.record(witness, sighting, this.#round, this.#settings.platform.clock.now());

    const { address } = sighting.mapped;
    if (this.#isUsable(address)) ballot.vote(address, witness.name, sighting.server, this.#grace());
    else ballot.abstain(notPublic(witness, address));
  }

  async #sightingBy(witness: Witness, signal: AbortSignal): Promise<Sighting> {
    const { family, timeout } = this;
    const { mapped, server, rtt } = await witness.ask({ family, timeout, signal });
    if (mapped.family === family) return { mapped, server, rtt };
    throw new StunmuxError(
      'NO_PUBLIC_ADDRESS',
      `${witness.name} sees this host as ${mapped.address}, which is not an ${family} address.`,
    );
  }

  #grace(): number {
    const alive = this.witnesses.filter(({ misses }) => misses === 0);
    return GRACE + Math.max(...alive.map(({ last }) => last?.rtt ?? 0));
  }

  #isUsable(address: string): boolean {
    return this.#settings.allowPrivate === true || isPublicAddress(address);
  }

  #settle(): void {
    const { platform, expiry } = this.#settings;
    this.answers.settle(this.#round, platform.clock.now() - expiry);
    this.#onSettled();
  }
}

function notPublic({ name, source }: Witness, address: string): StunmuxError {
  return new StunmuxError(
    'NO_PUBLIC_ADDRESS',
    `${name} sees this host as ${address}, which is not public (${addressClass(address)}). ` +
      `Use a ${source === 'stun' ? 'server' : 'URL'} outside this network, or allow private addresses.`,
  );
}
