import { packetKind } from '../../wire/packet-kind.js';
import { headerLength, sequenceDistance, sequenceOf, ssrcOf } from '../header.js';
import { ReplayWindow } from '../replay-window.js';
import type { RtcpTag, SrtpCipher } from './cipher.js';
import type { MasterKey } from './master-key.js';

/** Forgetting a source would let its packets be replayed, so further ones are refused. */
const MAX_SOURCES = 1024;
const MAX_PACKET_BYTES = 65_507;
const CYCLE = 2 ** 16;

/** One key in one direction, with the state of each source that uses it (RFC 3711 §3.2). */
export class SrtpContext {
  readonly key: MasterKey;
  /** As the first authentic SRTCP packet had it. */
  rtcpTag: RtcpTag | undefined;
  readonly #cipher: SrtpCipher;
  readonly #rtp = new Map<number, ReplayWindow>();
  readonly #rtcp = new Map<number, ReplayWindow>();
  #nextRtcpIndex = 1;

  constructor(key: MasterKey) {
    this.key = key;
    this.#cipher = key.createCipher();
  }

  /** Nothing for what is not RTP or RTCP, or repeats a sequence number and so the key stream. */
  protect(packet: Buffer, rtcpTag: RtcpTag = 'standard'): Buffer | undefined {
    const kind = kindOf(packet);
    if (kind === 'rtcp') return this.#cipher.sealRtcp(packet, this.#nextRtcpIndex++, rtcpTag);
    const headerBytes = kind === 'rtp' && headerLength(packet);
    if (!headerBytes) return undefined;
    const estimate = this.#estimateIndex(packet) ?? sequenceOf(packet);
    // A jump back from the first cycle can only be a jump forward within it.
    const index = estimate < 0 ? estimate + CYCLE : estimate;
    if (!admit(this.#rtp, ssrcOf(packet), index)) return undefined;
    return this.#cipher.sealRtp(packet, headerBytes, Math.floor(index / CYCLE));
  }

  /** Nothing unless the packet is authentic and new. `previous` has the key that this replaced. */
  unprotect(received: Buffer, previous?: SrtpContext): Buffer | undefined {
    const kind = kindOf(received);
    if (kind !== 'rtp' && kind !== 'rtcp') return undefined;
    const packet = this.#withoutMki(received, kind);
    if (!packet) return undefined;
    if (kind === 'rtp') return this.#unprotectRtp(packet, previous);
    if (this.rtcpTag) return this.#openRtcp(packet, this.rtcpTag);
    return this.#openRtcp(packet, 'standard') ?? this.#openRtcp(packet, 'like-rtp');
  }

  #openRtcp(srtcp: Buffer, tag: RtcpTag): Buffer | undefined {
    const opened = this.#cipher.openRtcp(srtcp, tag);
    if (!opened || !admit(this.#rtcp, srtcp.readUInt32BE(4), opened.index)) return undefined;
    this.rtcpTag = tag;
    return opened.rtcp;
  }

  #unprotectRtp(srtp: Buffer, previous: SrtpContext | undefined): Buffer | undefined {
    const estimate = this.#estimateIndex(srtp);
    // After the loss of half a cycle, the estimate is a cycle short.
    if (estimate !== undefined)
      return this.#open(srtp, estimate) ?? this.#open(srtp, estimate + CYCLE);
    // The packets before the first roll-over may all be lost. And with a new key, some peers
    // count roll-overs from 0 again (RFC 4568 §7.1.4), while others go on (RFC 3711 §3.3.1).
    const inherited = previous ? previous.#estimateIndex(srtp) : undefined;
    return (
      this.#open(srtp, sequenceOf(srtp)) ??
      this.#open(srtp, sequenceOf(srtp) + CYCLE) ??
      (inherited === undefined ? undefined : this.#open(srtp, inherited))
    );
  }

  #open(srtp: Buffer, index: number): Buffer | undefined {
    const headerBytes = headerLength(srtp);
    if (!headerBytes || index < 0) return undefined;
    const rtp = this.#cipher.openRtp(srtp, headerBytes, Math.floor(index / CYCLE));
    return rtp && admit(this.#rtp, ssrcOf(srtp), index) ? rtp : undefined;
  }

  /** The index with this sequence number that is nearest to the source's highest. */
  #estimateIndex(rtp: Buffer): number | undefined {
    const highest = this.#rtp.get(ssrcOf(rtp))?.highest;
    if (highest === undefined) return undefined;
    return highest + sequenceDistance(sequenceOf(rtp), highest % CYCLE);
  }

  #withoutMki(packet: Buffer, kind: 'rtp' | 'rtcp'): Buffer | undefined {
    const { mki } = this.key;
    if (!mki) return packet;
    const end = packet.length - this.#cipher.bytesAfterMki[kind];
    const start = end - mki.length;
    if (start < 12 || !mki.equals(packet.subarray(start, end))) return undefined;
    return Buffer.concat([packet.subarray(0, start), packet.subarray(end)]);
  }
}

function kindOf(packet: Buffer): ReturnType<typeof packetKind> {
  return packet.length <= MAX_PACKET_BYTES ? packetKind(packet) : 'other';
}

/** Notes that a source has used an index. False if it had before. */
function admit(sources: Map<number, ReplayWindow>, ssrc: number, index: number): boolean {
  let window = sources.get(ssrc);
  if (!window) {
    if (sources.size >= MAX_SOURCES) return false;
    window = new ReplayWindow();
    sources.set(ssrc, window);
  }
  if (!window.isFresh(index)) return false;
  window.add(index);
  return true;
}
