import { randomBytes } from 'node:crypto';
import { type Endpoint, sameEndpoint } from '../net/endpoint.js';
import type { Candidate, CandidateKind } from './candidate.js';
import type { CandidateType, Component, IceCandidate, IceCredentials } from './description.js';

export interface LocalCandidate extends Candidate, IceCandidate {}

/** Our side of one ICE session. A restart makes a new one. */
export interface LocalSide extends IceCredentials {
  /** Best first. */
  readonly candidates: readonly LocalCandidate[];
}

/** RFC 8445 §5.1.2.2. */
const TYPE_PREFERENCES = { host: 126, prflx: 110, srflx: 100, relay: 0 } as const;
/** A gateway's mapping comes before STUN's, as it is open to every peer. */
const TYPES = { host: 'host', gateway: 'srflx', stun: 'srflx', relay: 'relay' } as const;
const KINDS = Object.keys(TYPES) as CandidateKind[];

/** New credentials, and the candidates of each component with their priorities and foundations. */
export function localSide(components: readonly (readonly Candidate[])[]): LocalSide {
  const groupOf = ({ kind, endpoint }: Candidate): string => `${kind} ${endpoint.address}`;
  const lists = components.slice(0, 2).map(withoutRedundant);
  const groups = [...new Set(byKind(lists.flat()).map(groupOf))];
  const candidates = lists.flatMap((list, i) =>
    list.map((candidate): LocalCandidate => {
      const component = (i + 1) as Component;
      const group = groups.indexOf(groupOf(candidate));
      const type = TYPES[candidate.kind];
      const host = list.find(({ kind, path }) => kind === 'host' && path === candidate.path);
      const priority = withType(type, (0xffff - group) * 256 + 256 - component);
      const related = type === 'srflx' ? host?.endpoint : undefined;
      return { ...candidate, foundation: `${group + 1}`, component, priority, type, related };
    }),
  );
  return {
    // Base64 without padding is the very alphabet that RFC 8839 §5.4 allows.
    ufrag: randomBytes(6).toString('base64'),
    password: randomBytes(18).toString('base64'),
    candidates: candidates.sort((a, b) => b.priority - a.priority),
  };
}

/** The candidate that a peer saw when we sent from `base`. It may be one that we did not know. */
export function candidateSeenAs(
  { candidates }: LocalSide,
  base: LocalCandidate,
  endpoint: Endpoint,
): LocalCandidate {
  const known = candidates.find(
    (candidate) => candidate.path === base.path && sameEndpoint(candidate.endpoint, endpoint),
  );
  if (known || base.kind === 'relay') return known ?? base;
  const priority = peerReflexivePriority(base);
  const foundation = `p${base.foundation}`;
  return {
    ...base,
    kind: 'stun',
    type: 'prflx',
    endpoint,
    related: base.endpoint,
    priority,
    foundation,
  };
}

/** What a check carries as PRIORITY (RFC 8445 §7.1.1). */
export function peerReflexivePriority({ priority }: IceCandidate): number {
  return withType('prflx', priority);
}

function withType(type: CandidateType, priority: number): number {
  return TYPE_PREFERENCES[type] * 2 ** 24 + (priority % 2 ** 24);
}

function byKind(candidates: readonly Candidate[]): Candidate[] {
  return candidates.toSorted((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
}

function withoutRedundant(candidates: readonly Candidate[]): Candidate[] {
  return byKind(candidates).filter(
    ({ endpoint }, i, all) =>
      all.findIndex((other) => sameEndpoint(other.endpoint, endpoint)) === i,
  );
}
