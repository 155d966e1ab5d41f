import { printable } from '../base/printable.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, type Family, isPort } from '../net/endpoint.js';
import { type Codec, commonCodecs, encodingOf } from './codecs.js';
import { directionOf, receives, sends } from './direction.js';
import { invalidSdp } from './document.js';
import { type MediaDirection, readSdp, type SdpStream } from './read.js';
import { isOnHold } from './rewrite.js';

/** What a peer's offer or answer means for our one audio stream. */
export interface PeerDescription {
  /** All its `m=` lines, which our next description must mirror, and the one that we take. */
  readonly streams: readonly SdpStream[];
  readonly audio: SdpStream;
  readonly codecs: readonly Codec[];
  /** Left out while the peer holds the call with the address 0.0.0.0. */
  readonly rtp: Endpoint | undefined;
  /** Also left out under rtcp-mux. */
  readonly rtcp: Endpoint | undefined;
  readonly direction: MediaDirection;
}

/** Each one is mirrored in our answer, which has to fit a datagram. */
const MAX_STREAMS = 16;

/** Throws `INVALID_SDP` for a description that no call can be made of. */
export function readPeerDescription(
  sdp: string,
  ours: readonly Codec[],
  family: Family,
): PeerDescription {
  const streams = readSdp(sdp);
  if (streams.length > MAX_STREAMS) refuse(`has more than ${MAX_STREAMS} streams`);
  if (!streams.every(isRepeatable)) refuse('has an "m=" line that is not plain ASCII');
  const plain = streams.filter(
    ({ kind, protocol, port }) => kind === 'audio' && protocol === 'RTP/AVP' && port !== 0,
  );
  if (plain.length === 0) refuse('has no audio over plain RTP/AVP. Turn its encryption off');
  const audio =
    plain.find((stream) => commonCodecs(ours, stream).length > 0) ??
    refuse(`has none of our codecs (${ours.map(encodingOf).join(', ')}). Add one of them there`);

  const rtp = destination(audio.address, audio.port, family);
  const rtcp = rtp && !audio.rtcpMux ? rtcpDestination(audio, family) : undefined;
  const direction = directionOf(sends(audio.direction), receives(audio.direction) && !!rtp);
  return { streams, audio, codecs: commonCodecs(ours, audio), rtp, rtcp, direction };
}

/** Our answer repeats these words of each stream that it declines. */
function isRepeatable({ kind, protocol, formats }: SdpStream): boolean {
  return [kind, protocol, ...formats].every((word) => /^[!-~]+$/.test(word));
}

function rtcpDestination({ rtcp, address, port }: SdpStream, family: Family): Endpoint | undefined {
  return destination(rtcp?.address ?? address, rtcp?.port ?? port + 1, family);
}

function destination(host = '', port: number, family: Family): Endpoint | undefined {
  if (isOnHold(host) || !isPort(port)) return undefined;
  const address = parseAddress(host);
  const endpoint = address ? endpointOf({ address, port }) : undefined;
  return endpoint?.family === family && isHostAddress(endpoint.address)
    ? endpoint
    : refuse(`wants media at "${printable(host, 80)}", which is no host's ${family} address`);
}

function refuse(why: string): never {
  throw invalidSdp(`the peer's SDP ${why}.`);
}
