import { sequenceOf, ssrcOf, timestampOf } from './header.js';
import { type ReportBlock, readReports } from './rtcp.js';
import { SequenceCounter } from './sequence.js';

const REMEMBERED_REPORTS = 8;
const DELAY_UNITS_PER_MS = 65.536;

/** How well one direction's packets arrive. */
export interface StreamQuality {
  /** Packets that never came. */
  readonly lost: number;
  /** Their share of all, from 0 to 1. */
  readonly loss: number;
  /** The interarrival jitter of RFC 3550, in milliseconds. */
  readonly jitter: number;
}

export interface MediaStats {
  /** The peer's audio, as measured here. */
  readonly inbound: StreamQuality;
  /** Our audio, from the peer's last RTCP report. None before the first. */
  readonly outbound: StreamQuality | undefined;
  /** In milliseconds. None until the peer has answered one of our sender reports. */
  readonly roundTrip: number | undefined;
}

/** One SSRC of the peer. */
class Source {
  readonly ssrc: number;
  readonly counter = new SequenceCounter();
  jitter = 0;
  clockRate = 0;
  #lastTimestamp = 0;
  #lastArrival: number | undefined;
  #reported = { expected: 0, lost: 0 };

  constructor(ssrc: number) {
    this.ssrc = ssrc;
  }

  /** RFC 3550 §A.8. */
  time(timestamp: number, clockRate: number, now: number): void {
    if (this.#lastArrival !== undefined && clockRate === this.clockRate) {
      const sentAfter = (((timestamp - this.#lastTimestamp) | 0) * 1000) / clockRate;
      const difference = Math.abs(now - this.#lastArrival - sentAfter);
      // Seconds of difference are a timestamp that jumped, as after a hold.
      if (difference < 3000) this.jitter += (difference - this.jitter) / 16;
    }
    this.clockRate = clockRate;
    this.#lastTimestamp = timestamp;
    this.#lastArrival = now;
  }

  /** In 256ths, since this was last asked. */
  takeFractionLost(): number {
    const [before, { expected, lost }] = [this.#reported, this.counter];
    this.#reported = { expected, lost };
    if (lost <= before.lost) return 0;
    return Math.min(Math.floor((256 * (lost - before.lost)) / (expected - before.expected)), 255);
  }
}

/** A call's loss, jitter and round trip, from the packets that come and both sides' RTCP. */
export class Statistics {
  #source: Source | undefined;
  readonly #earlierSources = { expected: 0, lost: 0 };
  #peerReport: { ssrc: number; id: number; at: number } | undefined;
  #ownReports: { id: number | undefined; at: number }[] = [];
  #outbound: StreamQuality | undefined;
  #roundTrip: number | undefined;

  get current(): MediaStats {
    const lost = this.#earlierSources.lost + (this.#source?.counter.lost ?? 0);
    const expected = this.#earlierSources.expected + (this.#source?.counter.expected ?? 0);
    const inbound = { lost, loss: lost / Math.max(expected, 1), jitter: this.#source?.jitter ?? 0 };
    return { inbound, outbound: this.#outbound, roundTrip: this.#roundTrip };
  }

  /** No `clockRate` for a packet whose timestamp is not when it was sent, such as a key press. */
  receivedRtp(rtp: Buffer, clockRate: number | undefined, now: number): void {
    if (this.#source?.ssrc !== ssrcOf(rtp)) {
      this.#earlierSources.expected += this.#source?.counter.expected ?? 0;
      this.#earlierSources.lost += this.#source?.counter.lost ?? 0;
      this.#source = new Source(ssrcOf(rtp));
    }
    const isNew = this.#source.counter.add(sequenceOf(rtp));
    if (isNew && clockRate) this.#source.time(timestampOf(rtp), clockRate, now);
  }

  sentRtcp(rtcp: Buffer, now: number): void {
    const reports = readReports(rtcp).map(({ id }) => ({ id, at: now }));
    this.#ownReports = [...this.#ownReports, ...reports].slice(-REMEMBERED_REPORTS);
  }

  /** Returns the kind of report that the packet holds. */
  receivedRtcp(
    rtcp: Buffer,
    ours: { ssrc: number; packets: number; clockRate: number },
    now: number,
  ): 'sender' | 'receiver' | undefined {
    const reports = readReports(rtcp);
    for (const { ssrc, id, blocks } of reports) {
      if (id !== undefined) this.#peerReport = { ssrc, id, at: now };
      const block = blocks.find((each) => each.ssrc === ours.ssrc);
      if (!block) continue;
      // Duplicates make some peers count below 0.
      const lost = Math.max(block.lost, 0);
      const loss = Math.min(lost / Math.max(ours.packets, 1), 1);
      this.#outbound = { lost, loss, jitter: (block.jitter * 1000) / ours.clockRate };
      const answered = this.#ownReports.findLast((report) => report.id === block.lastReport);
      if (!answered) continue;
      const held = block.delaySinceLastReport / DELAY_UNITS_PER_MS;
      this.#roundTrip = Math.max(now - answered.at - held, 0);
    }
    return reports[0] && (reports[0].id === undefined ? 'receiver' : 'sender');
  }

  /** What our next report says of the peer's stream. Nothing before its first packet. */
  takeReportBlock(now: number): ReportBlock | undefined {
    const source = this.#source;
    if (!source) return undefined;
    const last = this.#peerReport?.ssrc === source.ssrc ? this.#peerReport : undefined;
    return {
      ssrc: source.ssrc,
      fractionLost: source.takeFractionLost(),
      lost: source.counter.lost,
      highestSequence: source.counter.highest >>> 0,
      jitter: Math.round((source.jitter * source.clockRate) / 1000),
      lastReport: last?.id ?? 0,
      delaySinceLastReport: last ? ((now - last.at) * DELAY_UNITS_PER_MS) >>> 0 : 0,
    };
  }
}
