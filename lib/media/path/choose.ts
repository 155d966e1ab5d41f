import type { NatReport } from '../../check/report.js';
import type { Candidate } from '../../ice/candidate.js';
import { isPublicAddress } from '../../net/address.js';

/** Where an advertised endpoint comes from. The last two are not known to work. */
export type AdvertisedVia =
  'local' | 'manual' | 'stun' | 'gateway' | 'relay' | 'symmetric-rtp' | 'guess';

export interface Choice extends Candidate {
  readonly via: AdvertisedVia;
  /** Why the peer's audio may not arrive, and what would help. */
  readonly warning?: string | undefined;
}

/** All that is known of one socket. */
export interface Findings {
  readonly host: Candidate;
  readonly stun: Candidate | undefined;
  readonly gateway: Candidate | undefined;
  /** The `publicAddress` option, with the socket's own port. */
  readonly manual: Candidate | undefined;
  readonly relay: Candidate | undefined;
  /** The NAT check's verdict; none while the first check runs. */
  readonly mapping: NatReport['mapping'] | undefined;
  /** The last public address that any socket or the registrar saw. */
  readonly publicAddress: string | undefined;
  /** The peer was told a direct way, and nothing came. */
  readonly hasDirectFailed: boolean;
  /** Whether there is a relay to move to if that happens. */
  readonly canFallBack: boolean;
  readonly stunFailure: string | undefined;
  readonly relayFailure: string | undefined;
}

const RISK =
  'the peer is heard only if it sends audio back to where ours comes from (symmetric RTP)';

/** The candidate to name in `c=` and `m=`, which is all that a peer without ICE sees. */
export function chooseCandidate(findings: Findings): Choice {
  const { relay, canFallBack, relayFailure } = findings;
  if (relay && needsRelay(findings)) return choiceOf(relay);
  const direct = chooseDirect(findings);
  if (!direct.warning) return direct;
  // Most NATs are cones, so one that the check cannot judge gets its chance.
  if (canFallBack && !needsRelay(findings)) return { ...direct, warning: undefined };
  const aboutRelay = relayFailure ? ` The relay has failed: ${relayFailure}` : '';
  return { ...direct, warning: direct.warning + aboutRelay };
}

/** Whether no direct way would work. */
export function needsRelay(findings: Findings): boolean {
  const { via } = chooseDirect(findings);
  const isHopeless = via === 'guess' || (via === 'symmetric-rtp' && isSymmetric(findings.mapping));
  return isHopeless || findings.hasDirectFailed;
}

/** For a candidate that is known to work. */
export function choiceOf(candidate: Candidate): Choice {
  const { kind, endpoint, path } = candidate;
  return { kind, endpoint, path, via: kind === 'host' ? 'local' : kind };
}

function chooseDirect(findings: Findings): Choice {
  const { host, stun, gateway, manual, mapping, publicAddress, stunFailure } = findings;
  if (manual) return { ...manual, via: 'manual' };
  // Behind two NATs, the gateway's outside is not where the internet sees us.
  if (gateway && (stun ? addressOf(gateway) === addressOf(stun) : isPublic(gateway))) {
    return { ...gateway, via: 'gateway' };
  }
  if (stun && !needsGateway(findings)) return { ...stun, via: 'stun' };
  if (stun) return { ...stun, via: 'symmetric-rtp', warning: unsureOfPort(mapping) };
  if (isPublic(host)) return { ...host, via: 'local' };

  // Many NATs keep the port. One that was learned on another socket would be wrong for certain.
  const endpoint = { ...host.endpoint, address: publicAddress ?? addressOf(host) };
  const advice = stunFailure ? `The cause: ${stunFailure}` : 'Name one that answers.';
  const warning = `no STUN server has told the media's public port, so ${RISK}. ${advice}`;
  return { ...host, kind: 'stun', endpoint, via: 'guess', warning };
}

/** Whether the look-up's result, or its lack, leaves a peer without an endpoint to rely on. */
export function needsGateway({ host, stun, manual, mapping }: Findings): boolean {
  if (manual) return false;
  if (!stun) return !isPublic(host);
  return addressOf(stun) !== addressOf(host) && mapping !== undefined && mapping !== 'EIM';
}

function unsureOfPort(mapping: Findings['mapping']): string {
  return isSymmetric(mapping)
    ? `this NAT gives each destination another port, and no gateway maps one for us, so ${RISK}. ` +
        'Turn on PCP, NAT-PMP or UPnP on the router, or name a relay in iceServers.'
    : 'the NAT check cannot tell whether this NAT gives each destination another port. If it ' +
        `does, ${RISK}. Name a second STUN server to find out.`;
}

const isSymmetric = (mapping: Findings['mapping']): boolean =>
  mapping === 'ADM' || mapping === 'APDM';
const addressOf = ({ endpoint }: Candidate): string => endpoint.address;
const isPublic = (candidate: Candidate): boolean => isPublicAddress(addressOf(candidate));
