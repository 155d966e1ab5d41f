import { formatDuration } from '../base/duration.js';
import { formatEndpoint } from '../net/endpoint.js';
import { type BindingProbe, isAnswered, isDnsFailure } from './probes.js';
import type { NatReport } from './report.js';

const MAPPINGS = {
  EIM: 'endpoint-independent (EIM, "cone")',
  ADM: 'address-dependent (ADM, "symmetric")',
  APDM: 'address-and-port-dependent (APDM, "symmetric")',
  Blocked: 'untested',
  Unknown: 'untested: that takes answers from two addresses',
} as const;

const WIDTH = 80;

/** The report for a person, on one screen. Its first line is the verdict. */
export function formatReport(report: NatReport, { verbose = false } = {}): string {
  const hasFindings = report.publicEndpoint !== null;
  const probes = verbose || !hasFindings ? report.probes : failedServers(report.probes);
  return [
    [headlineOf(report)],
    hasFindings ? findingsOf(report).map(([label, text]) => `  ${label.padEnd(19)}${text}`) : [],
    probes.map((probe) => wrap(formatProbe(probe), '  ', '    ')),
    ['What to do', ...report.advice.steps.map((step) => wrap(step, '  - ', '    '))],
  ]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

/** One probe of each server that never answered: a misspelt name should not pass unseen. */
function failedServers(probes: readonly BindingProbe[]): BindingProbe[] {
  return probes.filter((probe) => {
    const own = probes.filter(({ server }) => server === probe.server);
    return probe === own[0] && !own.some(isAnswered);
  });
}

function headlineOf(report: NatReport): string {
  const { mapping, behindNat, cgnat, filtering, publicEndpoint, warnings } = report;
  if (report.probes.every(isDnsFailure)) return "Blocked: DNS gave no server's address.";
  if (mapping === 'Blocked') return 'Blocked: no server could be reached.';
  if (!publicEndpoint) return 'Unknown: no server told this host its address.';
  if (warnings.includes('mapped_address_not_public') && !cgnat) {
    return 'The server is inside this network: the findings hold only for the way there.';
  }
  if (!behindNat) {
    const isFiltered = filtering.startsWith('address');
    return isFiltered ? 'No NAT, but a firewall is in the way.' : 'No NAT is in the way.';
  }
  const nat = cgnat ? "a provider's NAT (CGNAT)" : 'a NAT';
  if (mapping === 'EIM') return `Behind ${nat} that STUN can get through.`;
  if (mapping === 'Unknown') return `Behind ${nat} of unknown kind.`;
  return `Behind ${nat} that STUN alone cannot get through.`;
}

function findingsOf(report: NatReport): [label: string, text: string][] {
  const { publicEndpoint, localEndpoint, otherFamily, behindNat } = report;
  const rows = {
    'Public endpoint': publicEndpoint && formatEndpoint(publicEndpoint),
    'Local endpoint': localEndpoint && formatEndpoint(localEndpoint),
    Mapping: mappingText(report),
    Filtering: filteringText(report),
    Hairpinning: behindNat && yesOrNo(report.hairpinning),
    'Ports preserved': behindNat && yesOrNo(report.portPreserved),
    'Address rewriting': yesOrNo(report.alg),
    'Mapping lifetime': lifetimeText(report),
    IPv6: otherFamily && `${otherFamily.publicEndpoint?.address}. ${headlineOf(otherFamily)}`,
  };
  return Object.entries(rows).flatMap(([label, text]) => (text ? [[label, text]] : []));
}

function mappingText({ mapping, warnings }: NatReport): string {
  return warnings.includes('port_dependence_untested')
    ? 'address-dependent or stricter (ADM or APDM, "symmetric")'
    : MAPPINGS[mapping];
}

function filteringText({ filtering, warnings }: NatReport): string {
  if (filtering !== 'untested') return filtering;
  return warnings.includes('filtering_behavior_not_tested')
    ? 'untested: no server offers RFC 5780'
    : "untested: the server's changed answers proved nothing";
}

function lifetimeText({ lifetime, warnings }: NatReport): string | undefined {
  if (warnings.includes('lifetime_untested')) return 'untested: needs a server with RESPONSE-PORT';
  if (!lifetime) return undefined;
  const least = formatDuration(lifetime.atLeast);
  if (lifetime.atMost === null) return `over ${least}`;
  return `between ${least} and ${formatDuration(lifetime.atMost)}`;
}

function yesOrNo(finding: boolean | null): string {
  if (finding === null) return 'untested';
  return finding ? 'yes' : 'no';
}

function formatProbe(probe: BindingProbe): string {
  const to = probe.to && formatEndpoint(probe.to);
  const who = to && !to.startsWith(probe.server) ? `${probe.server} (${to})` : (to ?? probe.server);
  if (!isAnswered(probe)) return `${who}: ${probe.error}`;
  return `${who} saw ${formatEndpoint(probe.mapped)}, in ${probe.rtt.toFixed(1)} ms`;
}

export function wrap(text: string, firstIndent: string, indent: string): string {
  const lines: string[] = [];
  let line = firstIndent.slice(0, -1);
  for (const word of text.split(' ')) {
    if (line.length + word.length >= WIDTH && line.trim().length > 1) {
      lines.push(line);
      line = indent.slice(0, -1);
    }
    line += ` ${word}`;
  }
  return [...lines, line].join('\n');
}
