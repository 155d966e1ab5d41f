import type { ErrorCode } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';

// What the probing saw, as plain data. `classify` needs nothing else.

/** A Binding request that was answered. All of one family were sent from one socket. */
export interface AnsweredProbe {
  readonly server: string;
  readonly to: Endpoint;
  /** Our side before any NAT: the address that the route uses, and the socket's port. */
  readonly local: Endpoint;
  readonly mapped: Endpoint;
  /** MAPPED-ADDRESS, if it came beside an XOR form. */
  readonly plainMapped?: Endpoint | undefined;
  readonly rtt: number;
}

export interface FailedProbe {
  readonly server: string;
  /** Missing if DNS gave none. */
  readonly to?: Endpoint | undefined;
  readonly code: ErrorCode;
  readonly error: string;
}

export type BindingProbe = AnsweredProbe | FailedProbe;

export function isAnswered(probe: BindingProbe): probe is AnsweredProbe {
  return 'mapped' in probe;
}

export function isDnsFailure(probe: BindingProbe): boolean {
  return 'code' in probe && probe.code === 'DNS_FAILED';
}

/** `blocked` is silence that a control has shown to be the NAT's doing. */
export type Outcome = 'passed' | 'blocked' | 'inconclusive';

export interface FilteringProbes {
  readonly server: string;
  readonly fromOtherAddress: Outcome;
  readonly fromOtherPort: Outcome;
}

export interface MappingLifetime {
  /** The longest idle time that a mapping survived. */
  readonly atLeast: number;
  /** The shortest that one did not; null if all survived. */
  readonly atMost: number | null;
}

/** The probes of one address family. */
export interface Probes {
  readonly bindings: readonly BindingProbe[];
  /** DNS did not give the address of some server, or not all of its records. */
  readonly dnsFailed?: boolean | undefined;
  /** Missing if no server offered RFC 5780. */
  readonly filtering?: FilteringProbes | undefined;
  readonly hairpin?: Outcome | undefined;
  /** Missing unless it was asked for. */
  readonly lifetime?: MappingLifetime | 'inconclusive' | undefined;
  /** The address on the gateway's outer side, by its own account. */
  readonly gatewayAddress?: string | undefined;
}
