import type { Packet } from '../../pcap/packet-decoder.js';
import { SequenceCounter } from '../../rtp/sequence.js';
import { uint16At } from '../../wire/header.js';
import type { Moment } from './sip-event.js';

const MIN_GAP_MS = 200;
const MAX_JITTER_MS = 1000;
const MAX_KEPT_GAPS = 16;
const MAX_PAYLOAD_TYPES = 8;

/** A packet, with what it takes to tell comfort noise. */
export interface Heard extends Moment {
  readonly payloadType: number;
  readonly length: number;
}

export interface Gap {
  readonly before: Heard;
  readonly after: Moment;
  readonly lost: number;
  /** The sender paused on purpose: nothing is lost, and the network did not just delay it. */
  readonly isPause: boolean;
}

export const lengthOf = ({ before, after }: Gap): number => after.time - before.time;

/** The packets of one SSRC in one flow. Its memory does not grow with them. */
export class RtpStream {
  readonly ssrc: number;
  readonly counter = new SequenceCounter();
  readonly first: Moment;
  /** Changed in place, as a million packets would leave a million objects. */
  readonly last: { -readonly [Key in keyof Heard]: Heard[Key] };
  readonly payloadTypes: number[] = [];
  /** The longest ones, longest first. */
  readonly gaps: Gap[] = [];
  gapCount = 0;
  /** What was lost in gaps, as opposed to here and there. */
  lostInGaps = 0;

  constructor(ssrc: number, { number: packet, time }: Packet) {
    this.ssrc = ssrc;
    this.first = { packet, time };
    this.last = { packet, time, payloadType: -1, length: 0 };
  }

  add({ number, time, payload, length }: Packet): void {
    const { counter, last } = this;
    const isAfterGap = time - last.time >= MIN_GAP_MS;
    const lostBefore = isAfterGap ? counter.lost : 0;
    if (!counter.add(uint16At(payload, 2))) return;
    const second = payload[1] ?? 0;
    if (isAfterGap) {
      const lost = Math.max(counter.lost - lostBefore, 0);
      const isPause = lost === 0 && (second >= 0x80 || time - last.time > MAX_JITTER_MS);
      this.#addGap({ before: { ...last }, after: { packet: number, time }, lost, isPause });
    }
    const payloadType = second & 0x7f;
    if (payloadType !== last.payloadType) this.#addPayloadType(payloadType);
    last.packet = number;
    last.time = time;
    last.payloadType = payloadType;
    last.length = length;
  }

  /** The last packet by that time. In the midst of the stream, it is an estimate of its time alone. */
  lastHeardBy(time: number): Heard | undefined {
    if (time < this.first.time) return undefined;
    if (time >= this.last.time) return this.last;
    const gap = this.gaps.find(({ before, after }) => before.time <= time && time < after.time);
    return gap?.before ?? { ...this.last, time, payloadType: -1, length: 0 };
  }

  #addGap(gap: Gap): void {
    this.gapCount++;
    this.lostInGaps += gap.lost;
    this.gaps.push(gap);
    this.gaps.sort((a, b) => lengthOf(b) - lengthOf(a)).splice(MAX_KEPT_GAPS);
  }

  #addPayloadType(type: number): void {
    const types = this.payloadTypes;
    if (types.length < MAX_PAYLOAD_TYPES && !types.includes(type)) types.push(type);
  }
}
