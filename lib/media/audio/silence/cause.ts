import { formatDuration } from '../../../base/duration.js';
import type { NatReport } from '../../../check/report.js';
import type { Cause, Finding } from '../../../findings/finding.js';
import { fixFor } from '../../../findings/fixes.js';
import { isPublicAddress } from '../../../net/address.js';
import { type Endpoint, formatEndpoint } from '../../../net/endpoint.js';
import type { Advertised, Media } from '../../media.js';
import { SILENCE_MS } from './watch.js';

/** A peer with nothing to say may send this many, to open the way. */
const MAX_OPENING_PACKETS = 24;
/** Fewer may be strays, or late packets under an old key. */
const MIN_UNREADABLE_PACKETS = 5;

/** What is known of the way between us and the peer. */
export interface PathFacts {
  readonly advertised: Advertised;
  /** Where the peer's SDP wants its audio. */
  readonly promised: Endpoint;
  readonly local: string;
  readonly ports: string | undefined;
  readonly nat: NatReport | undefined;
  readonly ice: 'connected' | 'failed' | undefined;
}

export interface SilenceFacts extends PathFacts {
  readonly packets: Media['packets'];
  /** What has come since the last audio: packets that SRTP refused, and the peer's RTCP. */
  readonly unreadable: number;
  readonly lastReport: 'sender' | 'receiver' | undefined;
}

interface Explanation {
  readonly cause: Cause;
  readonly why: string;
  /** The cause's usual one if left out. */
  readonly fix?: string;
}

/** The likeliest reason why no audio comes. */
export function explainSilence(facts: SilenceFacts): Finding {
  const { advertised, promised, packets, local: localAddress, ports } = facts;
  const { cause, why, fix } = fromPackets(facts) ?? fromAddresses(facts);
  const evidence = [
    `Our SDP has ${formatEndpoint(advertised.rtp)} (${advertised.via}), and the peer's ${formatEndpoint(promised)}.`,
    `RTP packets: ${packets.sent} sent, ${packets.received} received, ${packets.ignored} ignored.`,
  ];
  return {
    cause,
    severity: 'fault',
    message: `No audio has come for ${formatDuration(SILENCE_MS)}. ${why}`,
    evidence: evidence.map((text) => ({ text, packets: [] })),
    fix: fix ?? fixFor(cause, { product: 'stunmux', localAddress, ports }),
  };
}

function fromPackets(facts: SilenceFacts): Explanation | undefined {
  const { packets, unreadable, lastReport } = facts;
  if (unreadable >= MIN_UNREADABLE_PACKETS) {
    return {
      cause: 'offer-refused',
      why: `${unreadable} packets came that are not encrypted with the key in the peer's SDP.`,
      fix: 'Check that the peer has SRTP on, and that nothing on the way changes its SDP or packets.',
    };
  }
  if (facts.ice === 'failed') return { cause: 'ice-failed', why: 'ICE finds no path to the peer.' };
  if (packets.received > MAX_OPENING_PACKETS) {
    const why = `It stopped after ${packets.received} packets, without a hold`;
    return lastReport
      ? {
          cause: 'audio-stopped',
          why: `${why}. The peer's RTCP still comes.`,
          fix: fixFor('no-audio-sent'),
        }
      : { cause: 'audio-stopped', why: `${why}.` };
  }
  if (packets.received > 0 || lastReport === 'receiver' || facts.ice === 'connected') {
    return { cause: 'no-audio-sent', why: 'The peer reaches us, but seems to send none.' };
  }
  return undefined;
}

function fromAddresses({ advertised, promised, nat }: SilenceFacts): Explanation {
  const { rtp, via } = advertised;
  const [ours, theirs] = [formatEndpoint(rtp), formatEndpoint(promised)];
  const isPeerPublic = isPublicAddress(promised.address);
  const areWePublic = isPublicAddress(rtp.address);
  if (isPeerPublic && !areWePublic) {
    const why = `Our SDP has the private address ${ours}, which the peer at ${theirs} cannot reach.`;
    return { cause: 'private-address', why };
  }
  if (!isPeerPublic && !areWePublic && via === 'local') {
    const why = `No NAT is between us and ${theirs}, so the peer sends none, or a firewall drops it.`;
    return { cause: 'no-audio-sent', why };
  }
  if (!isPeerPublic) {
    const why = `The peer's SDP has the private address ${theirs}, so nothing of ours reaches it${via === 'local' ? '' : ', or opens our NAT for it'}.`;
    return { cause: 'peer-behind-nat', why };
  }
  if (via === 'relay') {
    return {
      cause: 'inbound-blocked',
      why: `Nothing comes through the relay at ${ours}, which lets in only the address ${promised.address}.`,
      fix: "Check that the peer sends from the address in its SDP, and that the relay's firewall lets in UDP on its relay ports.",
    };
  }
  if (via === 'guess') {
    const why = `No STUN server has told our public port, so ${ours} in our SDP is a guess.`;
    return { cause: 'wrong-public-address', why };
  }
  if (via === 'symmetric-rtp') {
    return {
      cause: nat?.cgnat ? 'cgnat' : 'inbound-blocked',
      why: `Our NAT probably gives the peer another port than ${ours}, and the peer does not send back to where our audio comes from.`,
      fix: `Name a TURN server in iceServers, or turn on symmetric RTP at the peer${nat?.cgnat ? '' : ', or PCP, NAT-PMP or UPnP on the router'}.`,
    };
  }
  const why = `Nothing from ${theirs} reaches ${ours}: a firewall drops it, or the peer sends none.`;
  return { cause: via === 'manual' ? 'ports-not-forwarded' : 'inbound-blocked', why };
}
