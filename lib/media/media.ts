import type { EventEmitter } from 'node:events';
import type { Finding } from '../findings/finding.js';
import type { Endpoint } from '../net/endpoint.js';
import type { MediaStats } from '../rtp/statistics.js';
import type { Codec } from '../sdp/codecs.js';
import type { MediaDirection } from '../sdp/read.js';
import type { DtmfOptions } from './audio/dtmf/sender.js';
import type { Samples } from './audio/sample-source.js';
import type { AdvertisedVia } from './path/choose.js';

/** What our last offer or answer told the peer. */
export interface Advertised {
  readonly rtp: Endpoint;
  /** Left out once both sides use rtcp-mux. */
  readonly rtcp: Endpoint | undefined;
  readonly via: AdvertisedVia;
  /** Why the peer's audio may not arrive, and what would help. */
  readonly warning: string | undefined;
}

/** The way that RTP takes at present. */
export interface MediaPath {
  /** Where `local` comes from. With ICE it may differ from what was advertised. */
  readonly via: AdvertisedVia;
  /** Where the peer sends to. */
  readonly local: Endpoint;
  /** Where we send to. */
  readonly remote: Endpoint;
  /** How packets leave this host: `udp`, unless our relay is reached over TCP or TLS. */
  readonly protocol: 'udp' | 'tcp' | 'tls';
  /** Through our relay or, as far as ICE tells, the peer's. */
  readonly isRelayed: boolean;
  /** Whether ICE has found this path, and keeps checking it. */
  readonly ice: boolean;
}

export interface MediaEvents {
  rtp: [packet: Buffer, from: Endpoint];
  rtcp: [packet: Buffer, from: Endpoint];
  /** An offer or answer of ours carries other endpoints than the one before. */
  advertise: [advertised: Advertised];
  /** `codecs` and `direction` are newly agreed: at the start, and with each re-INVITE. */
  negotiate: [];
  /** The peer's audio, mono and in order, with silence in the place of lost packets. */
  audio: [samples: Int16Array, sampleRate: number];
  /** The peer has pressed one of `0`-`9`, `*`, `#` and `A`-`D`. */
  dtmf: [key: string];
  /** Audio should come, and none has for 3 s. */
  silence: [finding: Finding];
  /** `mediaTimeout` has passed, and the call is being ended. */
  timeout: [];
  /** `path` is another. */
  path: [path: MediaPath];
  /** From `openMedia` alone: send a new `offer`, or audio may stop. A phone does so by itself. */
  negotiationneeded: [];
}

/** A call's audio, as samples and key presses, or as whole RTP and RTCP packets. */
export interface Media extends EventEmitter<MediaEvents> {
  readonly advertised: Advertised | undefined;
  /** Where RTP goes: the endpoint in the peer's SDP, or the one that its stream comes from. */
  readonly peer: Endpoint | undefined;
  /** None until both sides have described themselves, or while ICE has lost the peer. */
  readonly path: MediaPath | undefined;
  /** What both sides have, best first, with the peer's `payloadType` and `parameters`. */
  readonly codecs: readonly Codec[];
  /** The same, with the `payloadType` that incoming packets have. Dynamic ones may differ. */
  readonly receiveCodecs: readonly Codec[];
  /** Which way audio may flow, seen from here. */
  readonly direction: MediaDirection;
  /** RTP packets. `ignored` counts all that came from strangers, on hold, or was not RTP. */
  readonly packets: { readonly sent: number; readonly received: number; readonly ignored: number };
  /** Whether both directions use SRTP. */
  readonly encrypted: boolean;
  /** The rate that `play` takes. None until a codec is agreed. */
  readonly sampleRate: number | undefined;
  readonly stats: MediaStats;
  /**
   * Resolves once the samples have been sent in real time. It waits for earlier plays, and while
   * `direction` forbids sending. Rejects with `CLOSED` if the call ends first.
   */
  play(samples: Samples, options?: { signal?: AbortSignal | undefined }): Promise<void>;
  /** Presses the keys in turn. Rejects with `CLOSED` if the call ends first. */
  sendDtmf(keys: string, options?: DtmfOptions): Promise<void>;
  /** Returns false, and sends nothing, while `direction` forbids it. */
  send(rtp: Uint8Array): boolean;
  /** From its first use on, the reports are left to the host. */
  sendRtcp(rtcp: Uint8Array): boolean;
}
