import { printable } from '../../base/printable.js';
import { readCandidate } from '../../ice/description.js';
import { ANY_ADDRESS } from '../../net/endpoint.js';
import { namesByPayloadType } from '../../sdp/codecs.js';
import { type MediaDirection, readSdp, type SdpStream } from '../../sdp/read.js';
import type { Socket } from '../address.js';

const MAX_CANDIDATES = 32;

/** What a diagnosis needs of an SDP. Keys and passwords are left behind here. */
export interface Description extends Socket {
  /** `audio`, or else what the call has in its place, such as `image` for a fax. */
  readonly kind: string;
  readonly direction: MediaDirection;
  readonly protocol: string;
  readonly rtcpPort: number;
  /** By payload type, in order of preference. */
  readonly codecs: ReadonlyMap<number, string>;
  readonly keying: 'SDES' | 'DTLS' | undefined;
  /** Written by pjsip's media library, which by default sends next to nothing during silence. */
  readonly isPjmedia: boolean;
  readonly iceUfrag: string | undefined;
  /** The sockets behind its ICE candidates. */
  readonly candidates: readonly Socket[];
}

export function describeSdp(sdp: string): Description | undefined {
  const streams = tryReadSdp(sdp);
  const open = streams.filter(({ port }) => port !== 0);
  const stream = open.find(isAudio) ?? open[0] ?? streams.find(isAudio);
  if (!stream) return undefined;
  const { port, attributes } = stream;
  const address = printable(stream.address ?? ANY_ADDRESS.IPv4);
  // RFC 2543's way to hold a call, which ICE also uses while it has no candidate.
  const isZeroed = address === ANY_ADDRESS.IPv4 || address === ANY_ADDRESS.IPv6;
  return {
    address,
    port,
    kind: stream.kind,
    direction: isZeroed ? 'inactive' : stream.direction,
    protocol: stream.protocol,
    rtcpPort: stream.rtcp?.port ?? port + 1,
    codecs: namesByPayloadType(stream),
    keying: keyingOf(sdp),
    isPjmedia: sdp.includes('\ns=pjmedia'),
    // It may stand before the first `m=` line.
    iceUfrag: /^a=ice-ufrag:(\S+)/m.exec(sdp)?.[1],
    candidates: attributes.flatMap(socketsOfCandidate).slice(0, MAX_CANDIDATES),
  };
}

export const isEncrypted = ({ protocol }: Description): boolean => /SAVP/i.test(protocol);

const isAudio = ({ kind }: SdpStream): boolean => kind === 'audio';

function tryReadSdp(sdp: string): SdpStream[] {
  try {
    return readSdp(sdp);
  } catch {
    return [];
  }
}

function keyingOf(sdp: string): Description['keying'] {
  if (sdp.includes('\na=crypto:')) return 'SDES';
  return sdp.includes('\na=fingerprint:') ? 'DTLS' : undefined;
}

function socketsOfCandidate(attribute: string): Socket[] {
  if (!attribute.startsWith('candidate:')) return [];
  const candidate = readCandidate(attribute.slice('candidate:'.length));
  return candidate ? [candidate.endpoint] : [];
}
