/** Root causes come before what follows from them, and reports keep this order. */
export const CAUSES = [
  'nat-module-missing',
  'cgnat',
  'sip-alg',
  'private-address',
  'wrong-public-address',
  'local-net',
  'offer-refused',
  'turn-failed',
  'ice-failed',
  'peer-behind-nat',
  'ports-not-forwarded',
  'direct-media',
  'ack-missing',
  'icmp-error',
  'inbound-blocked',
  'no-audio-sent',
  'audio-stopped',
  'request-unanswered',
  'stun-unanswered',
  'packet-loss',
  'call-rejected',
  'untested',
  'capture-incomplete',
] as const;

/** Causes are stable: branch on them, never on the message. */
export type Cause = (typeof CAUSES)[number];

/** A `fault` breaks a call, a `warning` may, and a `note` only informs. */
export const SEVERITIES = ['fault', 'warning', 'note'] as const;
export type Severity = (typeof SEVERITIES)[number];

export interface Evidence {
  readonly text: string;
  /** Numbered from 1, as in Wireshark. Empty if the fact is not from a capture. */
  readonly packets: readonly number[];
}

/** One reason why a call has no audio, or may have none. Its texts are safe to print. */
export interface Finding {
  readonly cause: Cause;
  readonly severity: Severity;
  /** What happened, in a sentence or two. */
  readonly message: string;
  readonly evidence: readonly Evidence[];
  /** What to change, or to try next. Each alternative has a line of its own. */
  readonly fix: string;
  /** The Call-ID, if it is about one call. */
  readonly callId?: string;
}

/** For sorting: faults first, and among equals the root cause. */
export function rootCauseFirst(a: Finding, b: Finding): number {
  return (
    SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity) ||
    CAUSES.indexOf(a.cause) - CAUSES.indexOf(b.cause)
  );
}
