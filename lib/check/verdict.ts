import type { Endpoint, Family } from '../net/endpoint.js';
import type { MappingLifetime } from './probes.js';

/**
 * RFC 4787 §4.1: a socket keeps its public endpoint for every destination (EIM), for each address
 * (ADM), or only for each address and port (APDM).
 */
export type Mapping = 'EIM' | 'ADM' | 'APDM' | 'Blocked' | 'Unknown';

/** RFC 4787 §5: what a sender must share with one that the socket has sent to. */
export type Filtering =
  'endpoint-independent' | 'address-dependent' | 'address-and-port-dependent' | 'untested';

export type NatWarning =
  // These are natcheck's too.
  | 'adm_or_stricter'
  | 'all_probes_failed'
  | 'cgnat_detected'
  | 'filtering_behavior_not_tested'
  | 'filtering_skipped_no_change_request'
  | 'hairpin_untested'
  | 'insufficient_probes'
  | 'mixed_address_family_probes'
  // These are ours alone.
  | 'alg_detected'
  | 'dns_failed'
  | 'double_nat'
  | 'lifetime_untested'
  | 'mapped_address_not_public'
  | 'port_dependence_untested'
  | 'public_address_varies';

/** What the probes of one family prove. Null is untested. */
export interface Verdict {
  readonly family: Family | null;
  readonly mapping: Mapping;
  /** RFC 3489's word for the mapping. */
  readonly legacyName: 'cone' | 'symmetric' | null;
  readonly filtering: Filtering;
  readonly filteringServer: string | null;
  /** Whether a packet from inside to our own public endpoint comes back in. */
  readonly hairpinning: boolean | null;
  /** False for an open host, and for a firewall that translates nothing. */
  readonly behindNat: boolean | null;
  /** Whether an address of a provider's NAT was seen. One can hide behind a home router. */
  readonly cgnat: boolean;
  readonly portPreserved: boolean | null;
  /** Whether something on the path rewrites addresses inside packets. */
  readonly alg: boolean | null;
  readonly lifetime: MappingLifetime | null;
  /** Both are of the check's own socket: their ports hold for no other. */
  readonly localEndpoint: Endpoint | null;
  readonly publicEndpoint: Endpoint | null;
  readonly warnings: readonly NatWarning[];
}
