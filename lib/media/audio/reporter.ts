import { randomBytes } from 'node:crypto';
import { writeReport } from '../../rtp/rtcp.js';
import type { Statistics } from '../../rtp/statistics.js';
import type { AudioLink } from './link.js';

/** RFC 3550 §6.2: the first interval is half as long, and each is spread by ±50%. */
const INTERVAL_MS = 5000;

/** Writes our RTCP reports when they are due. */
export class Reporter {
  readonly #link: AudioLink;
  readonly #statistics: Statistics;
  /** Random, so that it names no user or host (RFC 7022). */
  readonly #cname = randomBytes(12).toString('base64');
  #dueAt: number | undefined;
  #packetsAtLastReport = 0;

  constructor(link: AudioLink, statistics: Statistics) {
    this.#link = link;
    this.#statistics = statistics;
  }

  takeDueReport(now: number): Buffer | undefined {
    this.#dueAt ??= now + spread(INTERVAL_MS / 2);
    if (now < this.#dueAt) return undefined;
    this.#dueAt = now + spread(INTERVAL_MS);

    const { stream, formats } = this.#link;
    const { ssrc, packets, octets } = stream;
    const timestamp = stream.timestampAt(now, formats.clockRate);
    const sender = { wallClock: performance.timeOrigin + now, timestamp, packets, octets };
    const isSender = packets !== this.#packetsAtLastReport;
    this.#packetsAtLastReport = packets;
    const block = this.#statistics.takeReportBlock(now);
    return writeReport({ ssrc, cname: this.#cname }, isSender ? sender : undefined, block);
  }
}

const spread = (interval: number): number => interval * (0.5 + Math.random());
