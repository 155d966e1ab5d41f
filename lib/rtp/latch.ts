import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import { sequenceDistance, sequenceOf, ssrcOf } from './header.js';

/** How many packets in sequence it takes for an unannounced source to count as a stream. */
const PROBATION_PACKETS = 3;
/** How long the stream must have been silent before it may go on from elsewhere. */
const MOVE_AFTER_SILENCE_MS = 200;
/** How long a source that a new SDP has replaced may go on sending without being followed. */
const TRAILING_MS = 3000;
const MAX_CANDIDATES = 8;

function follows(rtp: Buffer, previous: Buffer): boolean {
  const step = sequenceDistance(sequenceOf(rtp), sequenceOf(previous));
  return ssrcOf(rtp) === ssrcOf(previous) && step >= 1 && step <= 3;
}

/**
 * Decides who the peer is (symmetric RTP, RFC 4961 and RFC 7362). A peer behind a NAT sends from
 * another endpoint than its SDP names, and can only be reached there; but so does every stray.
 */
export class Latch {
  #announced: { rtp: Endpoint; rtcp: Endpoint | undefined } | undefined;
  #stream: { from: Endpoint; ssrc: number; heardAt: number } | undefined;
  #rtcpSource: Endpoint | undefined;
  #replaced: { from: Endpoint; until: number }[] = [];
  readonly #candidates = new Map<string, Buffer[]>();

  /** Where RTP goes. Nowhere until an SDP has come, whatever arrives before it. */
  get rtp(): Endpoint | undefined {
    return this.#announced && (this.#stream?.from ?? this.#announced.rtp);
  }

  get rtcp(): Endpoint | undefined {
    return this.#rtcpSource ?? this.#announced?.rtcp;
  }

  /** Takes the endpoints of the peer's SDP. Hold and resume repeat them, and change nothing. */
  expect(rtp: Endpoint, rtcp: Endpoint | undefined, now: number): void {
    if (!is(rtp, this.#announced?.rtp)) {
      if (this.rtp) {
        const replaced = { from: this.rtp, until: now + TRAILING_MS };
        this.#replaced = [...this.#replaced, replaced].slice(-MAX_CANDIDATES);
      }
      this.#stream = undefined;
      this.#candidates.clear();
    }
    if (!this.#stream || !(rtcp && is(rtcp, this.#announced?.rtcp))) this.#rtcpSource = undefined;
    this.#announced = { rtp, rtcp };
  }

  /** The packets that the host may now have: none, this one, or all that were held while their source was checked. */
  admit(packet: Buffer, from: Endpoint, now: number): Buffer[] {
    const isKnown = is(from, this.#stream?.from) || is(from, this.#announced?.rtp);
    // The old party is heard until the new one starts (RFC 3264 §8.3.1), but wins nothing by it.
    if (!isKnown && this.#isTrailing(from, now)) return this.#stream ? [] : [packet];
    const admitted = isKnown ? [packet] : this.#putOnProbation(packet, from, now);
    if (admitted.length > 0) {
      this.#stream = { from, ssrc: ssrcOf(packet), heardAt: now };
      this.#candidates.clear();
    }
    return admitted;
  }

  /** RTCP has a NAT mapping of its own, and is known by the stream's address and SSRC. */
  admitRtcp(packet: Buffer, from: Endpoint): boolean {
    if (is(from, this.rtp) && !this.#announced?.rtcp) return true;
    const isFromStream =
      from.address === this.#stream?.from.address && packet.readUInt32BE(4) === this.#stream.ssrc;
    if (!isFromStream && !is(from, this.rtcp)) return false;
    this.#rtcpSource = from;
    return true;
  }

  #isTrailing(source: Endpoint, now: number): boolean {
    return this.#replaced.some(({ from, until }) => now < until && sameEndpoint(from, source));
  }

  #putOnProbation(packet: Buffer, from: Endpoint, now: number): Buffer[] {
    // An established stream moves only as a NAT moves it: it stops here, and goes on there.
    const stream = this.#stream;
    if (stream && (ssrcOf(packet) !== stream.ssrc || now - stream.heardAt < MOVE_AFTER_SILENCE_MS))
      return [];

    const key = formatEndpoint(from);
    const earlier = this.#candidates.get(key) ?? [];
    const last = earlier.at(-1);
    const run = last && follows(packet, last) ? [...earlier, packet] : [packet];
    this.#candidates.delete(key);
    this.#candidates.set(key, run);
    const [oldest = key] = this.#candidates.keys();
    if (this.#candidates.size > MAX_CANDIDATES) this.#candidates.delete(oldest);
    return run.length >= PROBATION_PACKETS ? run : [];
  }
}

function is(endpoint: Endpoint, other: Endpoint | undefined): boolean {
  return other !== undefined && sameEndpoint(endpoint, other);
}
