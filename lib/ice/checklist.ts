import { isPublicAddress } from '../net/address.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import type { Component, IceCandidate } from './description.js';
import type { LocalSide } from './local.js';
import { basesFor, CandidatePair } from './pair.js';
import type { ReceivedCheck } from './port.js';
import type { Role } from './role.js';

/** For each component. By type, so that many interfaces cannot crowd out the relay. */
export const MAX_CANDIDATES_PER_TYPE = 8;
/** For each component, as RFC 8445 §6.1.2.5 advises. */
export const MAX_PAIRS = 100;
/** For each path. Between two symmetric NATs, each triggered check can reveal yet another. */
export const MAX_PEER_REFLEXIVE = 8;
/** Each check from the peer triggers one of ours, and each role conflict another. */
export const MAX_CHECKS_PER_PAIR = 10;

/** The candidate pairs of one session, and the order in which to check them. No I/O, no time. */
export class Checklist {
  readonly #local: LocalSide;
  readonly #role: Role;
  #pairs: CandidatePair[] = [];
  readonly #triggered = new Set<CandidatePair>();

  constructor(local: LocalSide, role: Role) {
    this.#local = local;
    this.#role = role;
  }

  /** Best first. The order changes with the role, and as checks reveal our own candidates. */
  of(component: Component): CandidatePair[] {
    return this.#sorted().filter(({ base }) => base.component === component);
  }

  has(component: Component, endpoint: Endpoint): boolean {
    return this.#pairs.some(
      ({ remote }) => remote.component === component && sameEndpoint(remote.endpoint, endpoint),
    );
  }

  add(candidates: readonly IceCandidate[]): void {
    for (const remote of bestOfEachType(candidates)) {
      if (this.has(remote.component, remote.endpoint)) continue;
      for (const base of basesFor(this.#local, remote)) {
        // The peer's checks may come through the relay before ours to it have left.
        if (this.#insert(new CandidatePair(base, remote))) base.path.permit?.(remote.endpoint);
      }
    }
  }

  /** The pair that a check arrived on. An unknown source is a peer-reflexive candidate (§7.3.1.3). */
  pairFor({ path, from, priority }: ReceivedCheck): CandidatePair | undefined {
    const base = this.#local.candidates.find((candidate) => candidate.path === path);
    if (!base) return undefined;
    const { component } = base;
    const toSource = this.of(component).filter(({ remote }) => sameEndpoint(remote.endpoint, from));
    const known = toSource.find((pair) => pair.base.path === path);
    if (known) return known;
    const isLearned = (pair: CandidatePair): boolean =>
      pair.base.path === path && pair.remote.type === 'prflx';
    if (this.#pairs.filter(isLearned).length >= MAX_PEER_REFLEXIVE) return undefined;
    const foundation = formatEndpoint(from);
    const learned = { foundation, component, priority, endpoint: from, type: 'prflx' } as const;
    return this.#insert(new CandidatePair(base, toSource[0]?.remote ?? learned));
  }

  /** Checks a pair ahead of the others, also if an earlier check of it failed or is under way. */
  trigger(pair: CandidatePair): void {
    if (pair.state === 'succeeded' || pair.checksStarted >= MAX_CHECKS_PER_PAIR) return;
    pair.state = 'waiting';
    this.#triggered.add(pair);
  }

  /** With `directOnly`, a relayed pair is checked only if the peer has triggered it. */
  next(directOnly: boolean): CandidatePair | undefined {
    for (const pair of this.#triggered) {
      this.#triggered.delete(pair);
      if (pair.state === 'waiting') return pair;
    }
    return this.#sorted().find(
      (pair) =>
        pair.state === 'waiting' && !this.#isFrozen(pair) && !(directOnly && pair.isRelayed),
    );
  }

  /** Gives up a component's open checks, but for those that the peer has nominated. */
  conclude(component: Component): void {
    for (const pair of this.of(component)) {
      if (pair.isPending && !pair.isNominated) pair.end('failed');
    }
  }

  remove(component: Component): void {
    for (const pair of this.of(component)) pair.end('failed');
    this.#pairs = this.#pairs.filter(({ base }) => base.component !== component);
  }

  /** RTCP's pair waits for the outcome of the like pair for RTP (§6.1.2.6). */
  #isFrozen({ base, foundation }: CandidatePair): boolean {
    return (
      base.component === 2 &&
      this.#pairs.some(
        (other) => other.base.component === 1 && other.isPending && other.foundation === foundation,
      )
    );
  }

  #insert(pair: CandidatePair): CandidatePair | undefined {
    const { component } = pair.base;
    const count = this.#pairs.filter(({ base }) => base.component === component).length;
    if (count >= MAX_PAIRS) return undefined;
    this.#pairs.push(pair);
    return pair;
  }

  #sorted(): CandidatePair[] {
    const { isControlling } = this.#role;
    return this.#pairs.sort((a, b) =>
      Number(b.priority(isControlling) - a.priority(isControlling)),
    );
  }
}

function bestOfEachType(candidates: readonly IceCandidate[]): IceCandidate[] {
  // Asterisk gives all its addresses one priority.
  const isPublic = ({ endpoint }: IceCandidate): number =>
    Number(isPublicAddress(endpoint.address));
  const counts = new Map<string, number>();
  return candidates
    .toSorted((a, b) => b.priority - a.priority || isPublic(b) - isPublic(a))
    .filter(({ component, type, endpoint }) => {
      const key = `${component} ${type} ${endpoint.family}`;
      const count = (counts.get(key) ?? 0) + 1;
      counts.set(key, count);
      return count <= MAX_CANDIDATES_PER_TYPE;
    });
}
