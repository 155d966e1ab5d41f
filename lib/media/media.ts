import type { EventEmitter } from 'node:events';
import type { Endpoint } from '../net/endpoint.js';
import type { Codec } from '../sdp/codecs.js';
import type { MediaDirection } from '../sdp/read.js';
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

export interface MediaEvents {
  rtp: [packet: Buffer, from: Endpoint];
  rtcp: [packet: Buffer, from: Endpoint];
  /** An offer or answer of ours carries other endpoints than the one before. */
  advertise: [advertised: Advertised];
  /** `codecs` and `direction` are newly agreed: at the start, and with each re-INVITE. */
  negotiate: [];
}

/** A call's audio, as whole RTP and RTCP packets. */
export interface Media extends EventEmitter<MediaEvents> {
  readonly advertised: Advertised | undefined;
  /** Where RTP goes: the endpoint in the peer's SDP, or the one that its stream comes from. */
  readonly peer: Endpoint | undefined;
  /** What both sides have, best first, with the peer's `payloadType` and `parameters`. */
  readonly codecs: readonly Codec[];
  /** The same, with the `payloadType` that incoming packets have. Dynamic ones may differ. */
  readonly receiveCodecs: readonly Codec[];
  /** Which way audio may flow, seen from here. */
  readonly direction: MediaDirection;
  /** RTP packets. `ignored` counts all that came from strangers, on hold, or was not RTP. */
  readonly packets: { readonly sent: number; readonly received: number; readonly ignored: number };
  /** Returns false, and sends nothing, while `direction` forbids it. */
  send(rtp: Uint8Array): boolean;
  sendRtcp(rtcp: Uint8Array): boolean;
}
