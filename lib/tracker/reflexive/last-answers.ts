import { countVotes, isEligible, onePerServer, type Vote } from '../../stun/election.js';
import type { Finding } from '../types.js';
import type { PolledServer } from './polled-server.js';

const MAX_CONFLICTS = 8;

interface Answer extends Vote {
  readonly from: PolledServer;
  readonly address: string;
  /** The poll that brought it, and when. */
  readonly round: number;
  readonly at: number;
  /** The address that this server gave before this one. */
  readonly previous: string | undefined;
  /** What other servers said while this one kept its address. A repeat of that is no change. */
  readonly conflicts: Set<string>;
}

/**
 * The last answer of each server, in one family. A silent server's answer counts until it expires,
 * or until another server's shows that it is out of date.
 */
export class LastAnswers {
  /** As of the last `update`, so that half a round never shows. */
  findings: readonly Finding[] = [];
  readonly #answers = new Map<PolledServer, Answer>();
  readonly #servers: readonly PolledServer[];
  readonly #allowPrivate: boolean | undefined;
  readonly #suspect = new Set<string>();
  #leader: string | undefined;
  #portsDiffer = false;

  constructor(servers: readonly PolledServer[], allowPrivate: boolean | undefined) {
    this.#servers = servers;
    this.#allowPrivate = allowPrivate;
  }

  of(server: PolledServer): Vote | undefined {
    return this.#answers.get(server);
  }

  record(from: PolledServer, vote: Vote, round: number, at: number): void {
    const { address } = vote.mapped;
    const before = this.#answers.get(from);
    const isSame = before?.address === address;
    const history = isSame ? before : { previous: before?.address, conflicts: new Set<string>() };
    const isFlapping = !from.damper.accepts(address);
    const answer = { ...history, ...vote, isFlapping, from, address, round, at };
    this.#answers.set(from, answer);
    this.#suspect.delete(address);
    if (before && !isSame) return;
    for (const other of this.#all.filter(({ from }) => from.misses === 0)) {
      addConflict(answer, other.address);
      if (!before && other.round === round) addConflict(other, address);
    }
  }

  forget(server: PolledServer): void {
    this.#answers.delete(server);
  }

  /** Another source says that `address` is gone, so one missed poll is now enough to drop it. */
  suspect(address: string): void {
    this.#suspect.add(address);
  }

  /** Drops what is out of date or was given before `oldest`, and counts the rest. */
  update(round: number, oldest: number): void {
    const fresh = this.#all.filter((answer) => answer.round === round);
    for (const answer of this.#all.filter((answer) => answer.round < round)) {
      const isExpired = answer.at <= oldest || this.#suspect.has(answer.address);
      const isOutdated = fresh.some((newer) => this.#outdates(newer, answer));
      if (isOutdated || (isExpired && answer.from.misses > 0)) this.forget(answer.from);
    }
    const all = this.#all;
    for (const address of this.#suspect) {
      if (!all.some((answer) => answer.address === address)) this.#suspect.delete(address);
    }
    const votes = all.filter((answer) => isEligible(answer, this.#allowPrivate));
    this.#leader = countVotes(votes, this.#leader)[0]?.address;

    const ports = this.#stunPortsAt(this.#leader);
    if (ports.length > 1) this.#portsDiffer = new Set(ports).size > 1;
    this.findings = all.map(({ address, voter: { source } }) => ({
      address,
      port: source === 'stun' ? this.#usablePortAt(address) : undefined,
      source,
      disputed: address !== this.#leader,
    }));
  }

  /** In the order in which the servers were named. */
  get #all(): Answer[] {
    return this.#servers.flatMap((server) => this.#answers.get(server) ?? []);
  }

  #outdates(newer: Answer, old: Answer): boolean {
    if (newer.address === old.address || old.conflicts.has(newer.address)) return false;
    // A server that never gave the old address may simply disagree, so one lost poll is not enough.
    const isLongSilent = old.from.misses > 1;
    return (
      newer.previous === old.address || (isLongSilent && isEligible(newer, this.#allowPrivate))
    );
  }

  /** None if each server sees another port, since no peer could then use it. */
  #usablePortAt(address: string): number | undefined {
    const ports = new Set(this.#stunPortsAt(address));
    return ports.size === 1 && !this.#portsDiffer ? [...ports][0] : undefined;
  }

  /** One for each server of the latest round that gave `address`. */
  #stunPortsAt(address: string | undefined): number[] {
    const answers = this.#all.filter(
      (one) => one.address === address && one.voter.source === 'stun',
    );
    const latest = Math.max(...answers.map(({ round }) => round));
    return onePerServer(answers.filter(({ round }) => round === latest)).map(
      ({ mapped }) => mapped.port,
    );
  }
}

function addConflict({ conflicts, address }: Answer, other: string): void {
  if (other !== address && conflicts.size < MAX_CONFLICTS) conflicts.add(other);
}
