import { addressClass, isPublicAddress } from '../net/address.js';
import { sameEndpoint } from '../net/endpoint.js';
import { type AnsweredProbe, type FilteringProbes, isAnswered, type Probes } from './probes.js';
import type { Filtering, Mapping, NatWarning, Verdict } from './verdict.js';

const LEGACY_NAMES = {
  EIM: 'cone',
  ADM: 'symmetric',
  APDM: 'symmetric',
  Blocked: null,
  Unknown: null,
} as const;

/** Says what the probes of one address family prove, and no more. */
export function classify(probes: Probes): Verdict {
  const answers = comparable(probes.bindings.filter(isAnswered));
  const [first] = answers;
  const mapping = first ? mappingOf(answers) : mappingWithoutAnswer(probes);
  const filtering = filteringOf(probes.filtering);
  const addresses = [first?.local.address, first?.mapped.address, probes.gatewayAddress];
  const findings = {
    family: first?.to.family ?? null,
    mapping,
    legacyName: LEGACY_NAMES[mapping],
    filtering,
    filteringServer: filtering === 'untested' ? null : (probes.filtering?.server ?? null),
    hairpinning: { passed: true, blocked: false, inconclusive: null }[
      probes.hairpin ?? 'inconclusive'
    ],
    behindNat: first ? answers.some(({ local, mapped }) => !sameEndpoint(local, mapped)) : null,
    cgnat: addresses.some((address) => address && addressClass(address) === 'cgnat'),
    portPreserved: first ? answers.every(({ local, mapped }) => local.port === mapped.port) : null,
    alg: algIn(answers),
    lifetime: typeof probes.lifetime === 'object' ? probes.lifetime : null,
    localEndpoint: first?.local ?? null,
    publicEndpoint: first?.mapped ?? null,
  };
  return { ...findings, warnings: warningsOf(findings, probes, answers) };
}

/** A server on our side of the NAT, or behind a proxy, does not see the mapping that others do. */
function comparable(answers: AnsweredProbe[]): AnsweredProbe[] {
  const fromOutside = answers.filter(({ mapped }) => isPublicAddress(mapped.address));
  return fromOutside.length > 0 ? fromOutside : answers;
}

/** RFC 5780 §4.3, for any set of destinations: which change of them moves the public endpoint? */
function mappingOf(answers: readonly AnsweredProbe[]): Mapping {
  if (portPairs(answers).some(differ)) return 'APDM';
  const acrossAddresses = pairsOf(answers).filter(([a, b]) => a.to.address !== b.to.address);
  if (acrossAddresses.length === 0) return 'Unknown';
  return acrossAddresses.some(differ) ? 'ADM' : 'EIM';
}

/** A refusal tells nothing of the mapping, but it got through. */
function mappingWithoutAnswer({ bindings }: Probes): Mapping {
  const heard = ['AUTH_FAILED', 'BAD_RESPONSE', 'STUN_ERROR_RESPONSE'];
  return bindings.some((probe) => 'code' in probe && heard.includes(probe.code))
    ? 'Unknown'
    : 'Blocked';
}

/** RFC 5780 §4.4: whose packets reach a socket that has sent to one endpoint alone? */
export function filteringOf(probes: FilteringProbes | undefined): Filtering {
  if (probes?.fromOtherAddress === 'passed') return 'endpoint-independent';
  if (probes?.fromOtherPort === 'blocked') return 'address-and-port-dependent';
  if (probes?.fromOtherPort === 'passed' && probes.fromOtherAddress === 'blocked') {
    return 'address-dependent';
  }
  return 'untested';
}

/** An ALG rewrites the address that it recognises, and misses the XOR form. */
function algIn(answers: readonly AnsweredProbe[]): boolean | null {
  const rewritten = answers.flatMap(({ mapped, plainMapped }) =>
    plainMapped ? !sameEndpoint(mapped, plainMapped) : [],
  );
  return rewritten.length > 0 ? rewritten.includes(true) : null;
}

function warningsOf(
  { mapping, filtering, hairpinning, cgnat, alg, publicEndpoint }: Omit<Verdict, 'warnings'>,
  probes: Probes,
  answers: readonly AnsweredProbe[],
): NatWarning[] {
  const address = publicEndpoint?.address;
  const { gatewayAddress } = probes;
  const applies: { [Warning in NatWarning]?: boolean } = {
    all_probes_failed: !address,
    insufficient_probes: !!address && mapping === 'Unknown',
    adm_or_stricter: mapping === 'ADM' || mapping === 'APDM',
    port_dependence_untested: mapping === 'ADM' && portPairs(answers).length === 0,
    filtering_behavior_not_tested: !probes.filtering,
    filtering_skipped_no_change_request: !!probes.filtering && filtering === 'untested',
    hairpin_untested: hairpinning === null,
    lifetime_untested: probes.lifetime === 'inconclusive',
    cgnat_detected: cgnat,
    dns_failed: probes.dnsFailed === true,
    double_nat: !!address && !!gatewayAddress && gatewayAddress !== address,
    alg_detected: alg === true,
    mapped_address_not_public: !!address && !isPublicAddress(address),
    public_address_varies: answers.some(({ mapped }) => mapped.address !== address),
  };
  return (Object.keys(applies) as NatWarning[]).filter((warning) => applies[warning]);
}

type Pair = readonly [AnsweredProbe, AnsweredProbe];

function pairsOf(answers: readonly AnsweredProbe[]): Pair[] {
  return answers.flatMap((a, i) => answers.slice(i + 1).map((b): Pair => [a, b]));
}

/** The pairs that went to two ports of one address. */
function portPairs(answers: readonly AnsweredProbe[]): Pair[] {
  return pairsOf(answers).filter(
    ([a, b]) => a.to.address === b.to.address && a.to.port !== b.to.port,
  );
}

function differ([a, b]: Pair): boolean {
  return !sameEndpoint(a.mapped, b.mapped);
}
