import { printable } from '../base/printable.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, type Family, familyOf, isPort } from '../net/endpoint.js';
import { type Codec, carriesVoice, commonCodecs, encodingOf } from './codecs.js';
import { directionOf, receives, sends } from './direction.js';
import { invalidSdp, splitSdp } from './document.js';
import { attributesIn, type MediaDirection, readSections, type SdpStream } from './read.js';
import { isOnHold } from './rewrite.js';

/** What a peer's offer or answer means for our one audio stream. */
export interface PeerDescription {
  /** All its `m=` lines, which our next description must mirror, and the one that we take. */
  readonly streams: readonly SdpStream[];
  readonly audio: SdpStream;
  /** The `a=` lines before the first `m=`. */
  readonly sessionAttributes: readonly string[];
  /** Names in place of addresses. With any, the endpoints are missing until `withAddresses`. */
  readonly hostNames: readonly string[];
  readonly codecs: readonly Codec[];
  /** Left out while the peer holds the call with the address 0.0.0.0, or with `iceDefault`. */
  readonly rtp: Endpoint | undefined;
  /** Also left out under rtcp-mux. */
  readonly rtcp: Endpoint | undefined;
  /** What `c=` and `m=` say where we cannot send there, and only ICE can find the peer. */
  readonly iceDefault?: Endpoint | undefined;
  readonly direction: MediaDirection;
}

/** Each one is mirrored in our answer, which has to fit a datagram. */
const MAX_STREAMS = 16;
const DISCARD_PORT = 9;
const HOST_NAME = /^(?![\d.]+$)\w[\w.-]{0,252}$/;

/** Why we cannot take a stream for its protocol or keys, to follow "the peer's SDP". */
export type StreamFault = (stream: SdpStream) => string | undefined;

/** AVPF (RFC 4585) only adds RTCP feedback, which nobody has to send. */
export const unlessPlainRtp: StreamFault = ({ protocol }) =>
  ['RTP/AVP', 'RTP/AVPF'].includes(protocol)
    ? undefined
    : 'has no audio over plain RTP/AVP. Turn its encryption off';

/** The ICE candidates among `a=` lines; none if they offer no ICE, or we would not use it. */
export type CandidateReader = (
  attributes: readonly string[],
) => readonly { readonly endpoint: Endpoint }[] | undefined;

/** Throws `INVALID_SDP` for a description that no call can be made of. */
export function readPeerDescription(
  sdp: string,
  ours: readonly Codec[],
  family: Family,
  faultOf = unlessPlainRtp,
  candidatesIn: CandidateReader = () => undefined,
): PeerDescription {
  const document = splitSdp(sdp);
  const streams = readSections(document).map(({ stream }) => stream);
  if (streams.length > MAX_STREAMS) refuse(`has more than ${MAX_STREAMS} streams`);
  if (!streams.every(isRepeatable)) refuse('has an "m=" line that is not plain ASCII');
  const open = streams.filter(({ kind, port }) => kind === 'audio' && port !== 0);
  const faults = open.map(faultOf);
  const usable = open.filter((_, index) => !faults[index]);
  if (usable.length === 0) refuse(faults[0] ?? 'has no audio stream, or declines it');
  const understood = usable.filter((stream) => commonCodecs(ours, stream).length > 0);
  // A dual-stack peer may offer one stream for each IP version (RFC 4091).
  const audio =
    understood.find(({ address = '' }) => !isOtherFamily(address, family)) ??
    understood[0] ??
    refuse(
      `has none of our codecs (${ours.filter(carriesVoice).map(encodingOf).join(', ')}). Add one of them there`,
    );

  const hosts = new Set([audio.address, audio.rtcpMux ? undefined : audio.rtcp?.address]);
  const peer = {
    streams,
    audio,
    sessionAttributes: attributesIn(document.session),
    hostNames: [...hosts].flatMap((host = '') => (HOST_NAME.test(host) ? [host] : [])),
    codecs: commonCodecs(ours, audio),
    rtp: undefined,
    rtcp: undefined,
    direction: audio.direction,
  };
  if (peer.hostNames.length > 0) return peer;
  const iceDefault = iceDefaultOf(peer, family, candidatesIn);
  return iceDefault ? { ...peer, iceDefault } : withAddresses(peer, family, new Map());
}

function iceDefaultOf(
  { audio, sessionAttributes }: PeerDescription,
  family: Family,
  candidatesIn: CandidateReader,
): Endpoint | undefined {
  const { address = '', port, attributes } = audio;
  // An agent that hides its candidates, or has none yet, writes this. It is no hold (RFC 8839).
  const isPlaceholder = isOnHold(address) && port === DISCARD_PORT;
  const isOther = !isOnHold(address) && isOtherFamily(address, family);
  if (!isPlaceholder && !isOther) return undefined;
  const candidates = candidatesIn([...sessionAttributes, ...attributes]);
  const isUsable = isOther
    ? candidates?.some(({ endpoint }) => endpoint.family === family)
    : candidates !== undefined;
  return isUsable ? endpointOf({ address, port }) : undefined;
}

function isOtherFamily(host: string, family: Family): boolean {
  const address = parseAddress(host);
  return !!address && familyOf(address) !== family;
}

/** Fills in where media goes, given the address of each of `hostNames`. */
export function withAddresses(
  peer: PeerDescription,
  family: Family,
  addresses: ReadonlyMap<string, string>,
): PeerDescription {
  const { address = '', port, rtcp: named, rtcpMux, direction: wanted } = peer.audio;
  const at = (host: string, port: number): Endpoint | undefined =>
    destination(addresses.get(host) ?? host, port, family);
  const rtp = at(address, port);
  const rtcpHost = named?.address ?? address;
  // A call can do without RTCP.
  const hasRtcp = rtp && !rtcpMux && !isOtherFamily(rtcpHost, family);
  const rtcp = hasRtcp ? at(rtcpHost, named?.port ?? port + 1) : undefined;
  return { ...peer, rtp, rtcp, direction: directionOf(sends(wanted), receives(wanted) && !!rtp) };
}

/** Our answer repeats these words of each stream that it declines. */
function isRepeatable({ kind, protocol, formats }: SdpStream): boolean {
  return [kind, protocol, ...formats].every((word) => /^[!-~]+$/.test(word));
}

function destination(host: string, port: number, family: Family): Endpoint | undefined {
  if (isOnHold(host) || !isPort(port)) return undefined;
  if (isOtherFamily(host, family)) {
    refuse(`wants media at ${printable(host, 80)}, and ours is on ${family}. Use ${family} there`);
  }
  const address = parseAddress(host);
  const endpoint = address ? endpointOf({ address, port }) : undefined;
  return endpoint?.family === family && isHostAddress(endpoint.address)
    ? endpoint
    : refuse(`wants media at "${printable(host, 80)}", which is no host's ${family} address`);
}

function refuse(why: string): never {
  throw invalidSdp(`the peer's SDP ${why}.`);
}
