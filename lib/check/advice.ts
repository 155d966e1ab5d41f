import { formatDuration } from '../base/duration.js';
import type { BindingProbe } from './probes.js';
import type { NatWarning, Verdict } from './verdict.js';

/** What to configure, given a verdict. */
export interface Advice {
  /** For `external_media_address` and the like; null if there is no one public address. */
  readonly externalAddress: string | null;
  /** Whether a port that STUN learned on a socket may go into SDP and Contact for that socket. */
  readonly useMappedPorts: boolean;
  /** Null if nothing on the path needs it, or no server on the internet answered. */
  readonly keepAliveInterval: number | null;
  /** The same and the rest, in sentences for a person. */
  readonly steps: readonly string[];
}

/** Few NATs forget sooner than 20 s; RFC 8445 settles on 15. */
const DEFAULT_INTERVAL_MS = 15_000;
/** RFC 5626 §4.4.2. A longer one would only delay noticing a changed address. */
const MAX_INTERVAL_MS = 25_000;

export function advise(verdict: Verdict, probes: readonly BindingProbe[]): Advice {
  const { publicEndpoint, mapping, behindNat, warnings } = verdict;
  if (!publicEndpoint || warnings.includes('mapped_address_not_public')) {
    const steps = publicEndpoint ? fixesFor(warnings) : stepsWithoutAnswer(verdict, probes);
    return { externalAddress: null, useMappedPorts: false, keepAliveInterval: null, steps };
  }
  const externalAddress = warnings.includes('public_address_varies')
    ? null
    : publicEndpoint.address;
  const keepAliveInterval = keepAliveIntervalFor(verdict);
  const steps = [
    externalAddress && behindNat && `Set the external address to ${externalAddress}.`,
    ...portSteps(verdict),
    keepAliveInterval &&
      `Send a keep-alive every ${formatDuration(keepAliveInterval)}, on the SIP and RTP sockets.`,
    verdict.hairpinning === false &&
      'Give peers on this LAN the private address (local_net): the NAT does not hairpin.',
    ...fixesFor(warnings),
  ].filter((step) => typeof step === 'string');
  const useMappedPorts = mapping === 'EIM' || !behindNat;
  return { externalAddress, useMappedPorts, keepAliveInterval, steps };
}

function fixesFor(warnings: readonly NatWarning[]): string[] {
  return warnings.flatMap((warning) => FIXES[warning] ?? []);
}

const FIXES: { readonly [Warning in NatWarning]?: string } = {
  cgnat_detected:
    "Ports cannot be forwarded through a provider's NAT. Ask for a public address, or use IPv6.",
  dns_failed: "DNS did not answer for every server. Check the names and this host's DNS.",
  double_nat: 'The gateway is behind a second NAT, so a port has to be forwarded on both.',
  alg_detected: "Turn off the router's SIP ALG, or use SIP over TLS: it rewrites addresses.",
  mapped_address_not_public:
    'The server saw an address that is not public. Check again with one on the internet.',
  public_address_varies:
    'The public address depends on the destination. Route all calls over one uplink.',
};

function portSteps({ mapping, behindNat, filtering, cgnat }: Verdict): (string | false)[] {
  const isFiltered = filtering !== 'endpoint-independent';
  const sendFirst = isFiltered && 'Send RTP from the port that receives it, and from the start.';
  if (!behindNat) return ["Advertise this host's own address and ports.", sendFirst];
  if (mapping === 'EIM') {
    return ['Put the endpoint that STUN learns on each socket into SDP and Contact.', sendFirst];
  }
  return [
    mapping === 'Unknown'
      ? 'Do not trust STUN-learned ports yet: that takes two servers that answer, or one with RFC 5780.'
      : 'Keep STUN-learned ports out of SDP and Contact: every peer sees another.',
    !cgnat &&
      'Forward the SIP port and the RTP range to this host. "stunmux map" asks the router to.',
    'Without forwarded ports, the peer needs rport and symmetric RTP, or the call a relay.',
  ];
}

function keepAliveIntervalFor({ behindNat, filtering, lifetime }: Verdict): number | null {
  if (!behindNat && filtering === 'endpoint-independent') return null;
  if (!lifetime) return DEFAULT_INTERVAL_MS;
  // Half, so that the mapping survives one lost keep-alive.
  const half = Math.max(250, lifetime.atLeast / 2);
  return Math.min(
    lifetime.atMost === null ? Math.max(half, DEFAULT_INTERVAL_MS) : half,
    MAX_INTERVAL_MS,
  );
}

function stepsWithoutAnswer(
  { mapping, warnings }: Verdict,
  probes: readonly BindingProbe[],
): string[] {
  if (mapping !== 'Blocked') return ['UDP gets through, but no server was of use. Try another.'];
  if (probes.every(({ to }) => !to)) {
    return [
      "No server's address was found, so nothing was sent. Check the names and this host's DNS.",
    ];
  }
  if (probes.every((probe) => 'code' in probe && probe.code !== 'TIMEOUT')) {
    return ["Nothing could be sent. Check this host's network and its default route."];
  }
  return [
    ...fixesFor(warnings),
    'Try another server: these may be down.',
    'If none answers, allow outbound UDP, or use SIP over TLS and a relay over TCP.',
  ];
}
