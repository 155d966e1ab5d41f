import type { Endpoint } from '../net/endpoint.js';
import type { SharedPath } from '../stun/shared-path.js';

export type CandidateKind = 'host' | 'stun' | 'gateway' | 'relay';

/** A way to be reached. */
export interface Candidate {
  readonly kind: CandidateKind;
  /** Where a peer sends to. */
  readonly endpoint: Endpoint;
  /** Where those packets arrive, and ours leave. The candidates of one socket share one object. */
  readonly path: SharedPath;
}
