import type { Clock } from '../base/clock.js';
import { type Advice, serverError } from '../base/option-error.js';
import { addressClass, isPublicAddress } from '../net/address.js';
import { type Endpoint, type Family, formatEndpoint } from '../net/endpoint.js';
import { combineFailures } from './client/request.js';

export interface Query {
  readonly family: Family;
  readonly timeout: number;
  readonly signal: AbortSignal;
}

/** A STUN server or a URL, which tells the address that it sees us at. */
export interface Voter {
  readonly name: string;
  readonly source: 'stun' | 'http';
  /** The port of `mapped` is 0 where it tells none. */
  ask(query: Query): Promise<Pick<Vote, 'mapped' | 'server' | 'rtt'>>;
}

export interface Vote {
  readonly voter: Voter;
  readonly mapped: Endpoint;
  readonly server: Endpoint;
  readonly rtt: number;
  /** It names an address, but adds nothing to its count. */
  readonly isFlapping?: boolean;
}

export interface Tally {
  readonly address: string;
  readonly servers: readonly string[];
}

/** How long after the first vote, and some round trips, the others may still come. */
const GRACE_MS = 300;

export async function askVoter(voter: Voter, query: Query): Promise<Vote> {
  const { mapped, server, rtt } = await voter.ask(query);
  const vote = { voter, mapped, server, rtt };
  if (mapped.family === query.family) return vote;
  throw serverError('NO_PUBLIC_ADDRESS', `${sees(vote)}, which is not an ${query.family} address.`);
}

export function isEligible({ mapped }: Vote, allowPrivate: boolean | undefined): boolean {
  return allowPrivate === true || isPublicAddress(mapped.address);
}

/** Two names of one endpoint count once. */
export function onePerServer<T extends Vote>(votes: readonly T[]): T[] {
  const servers = votes.map(({ server }) => formatEndpoint(server));
  return votes.filter((_, i) => servers.indexOf(servers[i] ?? '') === i);
}

/** The addresses by their votes. In a tie the `incumbent` leads, or else the one named first. */
export function countVotes(votes: readonly Vote[], incumbent?: string): Tally[] {
  const counted = onePerServer(votes.filter(({ isFlapping }) => !isFlapping));
  const score = ({ address, servers }: Tally): number =>
    servers.length + (address === incumbent ? 0.5 : 0);
  return [...new Set(votes.map(({ mapped }) => mapped.address))]
    .map((address) => {
      const own = counted.filter(({ mapped }) => mapped.address === address);
      return { address, servers: own.map(({ voter }) => voter.name) };
    })
    .sort((a, b) => score(b) - score(a));
}

export interface ElectionRules {
  readonly clock: Clock;
  readonly allowPrivate: boolean | undefined;
  /** The round trips to allow the other voters, once the first has answered. */
  slack(first: Vote): number;
}

/** The majority, once the missing votes are late or cannot matter. Rejects for a tie, or none. */
export async function elect(
  pending: readonly Promise<Vote>[],
  { clock, allowPrivate, slack }: ElectionRules,
): Promise<Tally> {
  const votes: Vote[] = [];
  const failures: unknown[] = [];
  const lead = (): number => {
    const [first, second] = countVotes(votes);
    return (first?.servers.length ?? 0) - (second?.servers.length ?? 0);
  };
  await new Promise<void>((close) => {
    let state: 'open' | 'overdue' | 'closed' = 'open';
    let cancelGrace: (() => void) | undefined;
    const closeIfDecided = (): void => {
      const missing = pending.length - votes.length - failures.length;
      if (missing > 0 && lead() <= (state === 'overdue' ? 0 : missing)) return;
      state = 'closed';
      cancelGrace?.();
      close();
    };
    const take = (vote: Vote): void => {
      if (!isEligible(vote, allowPrivate)) throw notPublic(vote);
      if (state === 'closed') return;
      votes.push(vote);
      cancelGrace ??= clock.after(GRACE_MS + slack(vote), () => {
        state = 'overdue';
        closeIfDecided();
      });
    };
    const fail = (error: unknown): unknown => failures.push(error);
    for (const vote of pending) vote.then(take).catch(fail).then(closeIfDecided);
  });

  const ranking = countVotes(votes);
  if (!ranking[0]) throw combineFailures(failures);
  if (lead() > 0) return ranking[0];
  const claims = ranking.map(({ address, servers }) => `${address} (${servers.join(', ')})`);
  throw serverError(
    'SERVERS_DISAGREE',
    `the servers disagree about this host's address: ${claims.join(' against ')}.`,
    ({ server }) =>
      `\nIt may have several uplinks. Add a ${server}, or name only those on the path of your calls.`,
  );
}

function sees({ voter, mapped }: Vote): string {
  return `${voter.name} sees this host as ${mapped.address}`;
}

const CLASS_NAMES = {
  loopback: 'a loopback address',
  'link-local': 'a link-local address',
  lan: 'a private address',
  cgnat: "an address inside a provider's NAT (CGNAT)",
  global: 'an address that no host can have',
};

const ASK_OUTSIDE: Record<Voter['source'], Advice> = {
  stun: ({ server, allowPrivate }) => ` Use a ${server} outside this network, or ${allowPrivate}.`,
  http: ({ allowPrivate }) => ` Use a URL outside this network, or ${allowPrivate}.`,
};

function notPublic(vote: Vote): Error {
  const problem = `${sees(vote)}, ${CLASS_NAMES[addressClass(vote.mapped.address)]}.`;
  return serverError('NO_PUBLIC_ADDRESS', problem, ASK_OUTSIDE[vote.voter.source]);
}
