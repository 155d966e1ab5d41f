import { randomInt } from 'node:crypto';
import type { Endpoint } from '../net/endpoint.js';
import { type Codec, encodingOf } from './codecs.js';
import type { PeerDescription } from './peer-description.js';
import type { MediaDirection, SdpStream } from './read.js';
import { connection, rewriteSdp } from './rewrite.js';

export interface OwnTransport {
  readonly rtp: Endpoint;
  readonly rtcp: Endpoint | undefined;
  /** The peer's own if left out, or else RTP/AVP. */
  readonly protocol?: string | undefined;
  /** Further `a=` lines without that prefix, such as ICE's. */
  readonly attributes?: readonly string[] | undefined;
}

export interface OwnStream extends OwnTransport {
  readonly rtcpMux: boolean;
  readonly codecs: readonly Codec[];
  readonly direction: MediaDirection;
}

/** Writes one call's offers and answers. RFC 3264 §8: the version rises only with a change. */
export class DescriptionWriter {
  readonly #sessionId = randomInt(2 ** 31);
  #version = 0;
  #origin: string | undefined;
  #last = '';

  write(own: OwnStream, peer: PeerDescription | undefined): string {
    const audio = audioLines(own, own.protocol ?? peer?.audio.protocol ?? 'RTP/AVP');
    const sections = peer?.streams.map((stream) =>
      stream === peer.audio ? audio : [declined(stream)],
    );
    const address = connection(own.rtp.address);
    const lines = ['v=0', 's=-', `c=${address}`, 't=0 0', ...(sections?.flat() ?? audio)];
    const text = rewriteSdp(`${lines.join('\r\n')}\r\n`, own);
    if (text !== this.#last) this.#version += 1;
    this.#last = text;
    // The origin names the session, so it keeps its first address when the media moves.
    this.#origin ??= address;
    return text.replace('s=-', `o=- ${this.#sessionId} ${this.#version} ${this.#origin}\r\ns=-`);
  }
}

function audioLines(own: OwnStream, protocol: string): string[] {
  const { rtp, rtcpMux, codecs, direction, attributes = [] } = own;
  return [
    `m=audio ${rtp.port} ${protocol} ${codecs.map(({ payloadType }) => payloadType).join(' ')}`,
    ...codecs.flatMap((codec) => [
      `a=rtpmap:${codec.payloadType} ${encodingOf(codec)}`,
      ...(codec.parameters ? [`a=fmtp:${codec.payloadType} ${codec.parameters}`] : []),
    ]),
    ...(rtcpMux ? ['a=rtcp-mux'] : []),
    ...[direction, ...attributes].map((attribute) => `a=${attribute}`),
  ];
}

function declined({ kind, protocol, formats: [format = '0'] }: SdpStream): string {
  return `m=${kind} 0 ${protocol} ${format}`;
}
