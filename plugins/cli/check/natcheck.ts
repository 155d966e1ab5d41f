import {
  type BindingProbe,
  type Endpoint,
  formatEndpoint,
  type NatReport,
} from '../../../lib/index.js';

// natcheck's JSON and exit codes, so that its users' scripts work. Our own fields follow its.

interface Forecast {
  readonly direct_p2p: 'likely' | 'possible' | 'unlikely' | 'unknown';
  readonly turn_required: boolean;
  readonly exitCode: 0 | 1 | 2;
}

export function forecastOf({ cgnat, mapping, filtering }: NatReport): Forecast {
  if (cgnat) return { direct_p2p: 'unknown', turn_required: false, exitCode: 1 };
  if (mapping === 'Blocked') return { direct_p2p: 'unlikely', turn_required: true, exitCode: 2 };
  if (mapping === 'Unknown') return { direct_p2p: 'unknown', turn_required: false, exitCode: 1 };
  if (mapping !== 'EIM') return { direct_p2p: 'unlikely', turn_required: true, exitCode: 1 };
  const isDependent = filtering !== 'endpoint-independent' && filtering !== 'untested';
  return { direct_p2p: isDependent ? 'possible' : 'likely', turn_required: false, exitCode: 0 };
}

export function toJson(report: NatReport): object {
  const { direct_p2p, turn_required } = forecastOf(report);
  const { advice, lifetime } = report;
  return {
    nat_type: report.mapping,
    nat_type_legacy: report.legacyName ?? '',
    public_endpoint: textOf(report.publicEndpoint),
    probes: report.probes.map(probeToJson),
    webrtc_forecast: { direct_p2p, turn_required },
    warnings: report.warnings,
    filtering: { behavior: report.filtering, tested_against: report.filteringServer ?? undefined },
    hairpinning: report.hairpinning,

    family: report.family,
    local_endpoint: textOf(report.localEndpoint),
    behind_nat: report.behindNat,
    cgnat: report.cgnat,
    port_preserved: report.portPreserved,
    alg: report.alg,
    lifetime: lifetime && { at_least_ms: lifetime.atLeast, at_most_ms: lifetime.atMost },
    advice: {
      external_address: advice.externalAddress,
      use_mapped_ports: advice.useMappedPorts,
      keep_alive_interval_ms: advice.keepAliveInterval,
      steps: advice.steps,
    },
    other_family: report.otherFamily && toJson(report.otherFamily),
  };
}

function probeToJson(probe: BindingProbe): object {
  const { server } = probe;
  const endpoint = probe.to && formatEndpoint(probe.to);
  if ('error' in probe) return { server, error: probe.error, endpoint };
  return { server, rtt_ms: Math.ceil(probe.rtt), mapped: formatEndpoint(probe.mapped), endpoint };
}

function textOf(endpoint: Endpoint | null): string {
  return endpoint ? formatEndpoint(endpoint) : '';
}
