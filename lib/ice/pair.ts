import { addressClass, isHostAddress } from '../net/address.js';
import type { IceCandidate } from './description.js';
import type { LocalCandidate, LocalSide } from './local.js';

export type PairState = 'waiting' | 'in-progress' | 'succeeded' | 'failed';

/** One of our sockets or relays, and one of the peer's candidates (RFC 8445 §6.1.2). */
export class CandidatePair {
  /** The best candidate on the path that checks leave from. */
  readonly base: LocalCandidate;
  readonly remote: IceCandidate;
  /** Once a check has succeeded: our end, as the peer saw it. */
  local: LocalCandidate;
  state: PairState = 'waiting';
  /** By either side. It takes effect once the pair has succeeded. */
  isNominated = false;
  checksStarted = 0;
  /** Ends the checks that are under way. */
  checks: AbortController | undefined;

  constructor(base: LocalCandidate, remote: IceCandidate) {
    this.base = this.local = base;
    this.remote = remote;
  }

  get foundation(): string {
    return `${this.base.foundation} ${this.remote.foundation}`;
  }

  get isPending(): boolean {
    return this.state === 'waiting' || this.state === 'in-progress';
  }

  get isRelayed(): boolean {
    return this.base.type === 'relay' || this.remote.type === 'relay';
  }

  /** §6.1.2.3. Both sides get the same number. */
  priority(isControlling: boolean): bigint {
    const ours = this.local.priority;
    const theirs = this.remote.priority;
    const breaksTie = isControlling ? ours > theirs : theirs > ours;
    const [min, max] = [BigInt(Math.min(ours, theirs)), BigInt(Math.max(ours, theirs))];
    return (min << 32n) + 2n * max + (breaksTie ? 1n : 0n);
  }

  /** Leaves `in-progress`, or never enters it. */
  end(state: 'succeeded' | 'failed'): void {
    this.state = state;
    this.checks?.abort();
    this.checks = undefined;
  }
}

/** For each of our paths that could reach a remote candidate, its best candidate (§6.1.2.4). */
export function basesFor({ candidates }: LocalSide, remote: IceCandidate): LocalCandidate[] {
  return candidates
    .filter((local) => local.component === remote.component && canReach(local, remote))
    .filter(({ path }, i, all) => all.findIndex((other) => other.path === path) === i);
}

function canReach({ endpoint, kind }: LocalCandidate, { endpoint: to }: IceCandidate): boolean {
  if (endpoint.family !== to.family || !isHostAddress(to.address)) return false;
  const ours = addressClass(endpoint.address);
  const theirs = addressClass(to.address);
  // A peer's SDP must not aim our packets at services of this host or link.
  if (theirs === 'loopback' || theirs === 'link-local') return ours === theirs;
  // A relay on the internet cannot reach a private address, and some end the allocation for trying.
  return !(kind === 'relay' && ours === 'global' && theirs !== 'global');
}
