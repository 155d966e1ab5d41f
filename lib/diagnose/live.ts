import type { Cause, Finding } from '../findings/finding.js';

/** What an inspection of the running PBX and its NAT has found. */
export interface LiveSystem {
  readonly findings: readonly Finding[];
  readonly publicAddress?: string | undefined;
  /** The PBX's own addresses. Calls of other hosts in the capture are not joined with it. */
  readonly localAddresses?: readonly string[] | undefined;
  /** Such as `UDP 10000-20000`. */
  readonly rtpPorts?: string | undefined;
  /** What was tested and found right, a sentence each. */
  readonly checked?: readonly string[] | undefined;
}

const ADDRESS_SETTINGS: readonly Cause[] = [
  'nat-module-missing',
  'private-address',
  'wrong-public-address',
  'local-net',
];

/** For what a capture shows, the findings on the live system that would explain it. */
const EXPLANATIONS: Partial<Record<Cause, readonly Cause[]>> = {
  'private-address': ADDRESS_SETTINGS,
  'wrong-public-address': ADDRESS_SETTINGS,
  'local-net': ['local-net'],
  'ack-missing': [...ADDRESS_SETTINGS, 'ack-missing'],
  'peer-behind-nat': ['peer-behind-nat', 'direct-media'],
  'inbound-blocked': ['cgnat', 'ports-not-forwarded', 'direct-media'],
  'offer-refused': ['offer-refused'],
};

/** Gives a finding from the capture the evidence and the exact fix of those that explain it. */
export function joinLive(found: Finding, live: LiveSystem): Finding {
  const causes = EXPLANATIONS[found.cause] ?? [];
  const related = live.findings.filter(
    ({ cause, severity }) => causes.includes(cause) && severity !== 'note',
  );
  const faults = related.filter(({ severity }) => severity === 'fault');
  const reasons = faults.length > 0 ? faults : related;
  if (found.severity === 'note' || reasons.length === 0) return found;
  return {
    ...found,
    evidence: [
      ...found.evidence,
      ...reasons.map(({ message }) => ({ text: message, packets: [] })),
    ],
    fix: [...new Set(reasons.map(({ fix }) => fix))].join('\n'),
  };
}
