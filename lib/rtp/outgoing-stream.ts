import { randomInt } from 'node:crypto';
import { packetKind } from '../wire/packet-kind.js';
import {
  headerLength,
  type RtpHeader,
  sequenceDistance,
  sequenceOf,
  ssrcOf,
  timestampOf,
  writeRtp,
} from './header.js';

/** The one RTP stream that we send, of packets written here, by the host, or both. */
export class OutgoingStream {
  ssrc = randomInt(2 ** 32);
  /** Sent under this SSRC. */
  packets = 0;
  octets = 0;
  /** RFC 4568 §6.4: a low start keeps SRTP's first roll-over far from the first packets. */
  #sequence = randomInt(2 ** 15);
  /** How many of our packets stand between the host's, whose numbers move up to make room. */
  #inserted = 0;
  #timestamp = randomInt(2 ** 32);
  #timestampTime = 0;

  /** The timestamp for a time on the clock. */
  timestampAt(time: number, clockRate: number): number {
    return (this.#timestamp + Math.round(((time - this.#timestampTime) * clockRate) / 1000)) >>> 0;
  }

  /** The next packet. */
  write(header: Omit<RtpHeader, 'sequence' | 'ssrc'>, payload: Uint8Array): Buffer {
    const { payloadType, marker, timestamp } = header;
    const [ssrc, sequence] = [this.ssrc, ++this.#sequence];
    this.#inserted += 1;
    return writeRtp({ payloadType, marker, timestamp, sequence, ssrc }, payload);
  }

  /** A packet of the host's, which is unchanged unless some of ours have gone between. */
  adopt(rtp: Buffer, now: number): Buffer {
    if (packetKind(rtp) !== 'rtp') return rtp;
    if (ssrcOf(rtp) !== this.ssrc) {
      this.ssrc = ssrcOf(rtp);
      this.packets = this.octets = this.#inserted = 0;
      this.#sequence = sequenceOf(rtp) - 1;
    }
    const sequence = (sequenceOf(rtp) + this.#inserted) & 0xffff;
    if (sequenceDistance(sequence, this.#sequence) > 0) this.#sequence = sequence;
    this.setTime(timestampOf(rtp), now);
    if (this.#inserted === 0) return rtp;
    const renumbered = Buffer.from(rtp);
    renumbered.writeUInt16BE(sequence, 2);
    return renumbered;
  }

  /** Ties the timestamps to the clock, so that they go on evenly when the clock rate changes. */
  setTime(timestamp: number, time: number): void {
    this.#timestamp = timestamp;
    this.#timestampTime = time;
  }

  count(rtp: Buffer): void {
    if (packetKind(rtp) !== 'rtp') return;
    this.packets += 1;
    this.octets += rtp.length - (headerLength(rtp) ?? rtp.length);
  }
}
