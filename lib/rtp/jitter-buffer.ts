import { sequenceDistance, sequenceOf, timestampOf } from './header.js';

/** The delay until a whole window has shown the jitter. */
const INITIAL_DELAY_MS = 80;
const MAX_DELAY_MS = 200;
/** Added to the jitter that was seen. */
const MARGIN_MS = 10;
/** The delay covers the slowest packet of the last one or two such windows. */
const WINDOW_PACKETS = 100;
/** A longer gap is not filled: the stream has stopped, and starts again. */
const MAX_GAP_MS = 3000;
/** A packet that is this much sooner than all before it has a timestamp that jumped. */
const MAX_LEAD_MS = 1000;
const MAX_PACKETS = 100;
const FILL_MS = 20;

/** Where a jitter buffer plays to. Durations are in timestamp units. */
export interface Playout {
  /** Returns how long the packet's audio lasts. */
  play(rtp: Buffer): number;
  fill(duration: number): void;
}

/** The quickest and the slowest way through the network, give or take the clocks' offset. */
interface Transits {
  min: number;
  max: number;
  count: number;
}

const noTransits = (): Transits => ({ min: Infinity, max: -Infinity, count: 0 });

/**
 * Puts one source's packets in order and on time, and fills the gaps between them. The delay
 * follows the jitter by moving when packets play, so no sample is added or dropped for its sake.
 */
export class JitterBuffer {
  readonly #unitsPerMs: number;
  readonly #playout: Playout;
  /** In order. `time` is the timestamp, unwrapped. */
  readonly #queue: { time: number; rtp: Buffer }[] = [];
  #newest: { time: number; sequence: number } | undefined;
  #played: { time: number; until: number } | undefined;
  #window = noTransits();
  #lastWindow = noTransits();
  #isPaused = false;

  constructor(clockRate: number, playout: Playout) {
    this.#unitsPerMs = clockRate / 1000;
    this.#playout = playout;
  }

  /** How long the quickest packets wait, in milliseconds. */
  get delay(): number {
    const jitter = Math.max(this.#window.max, this.#lastWindow.max) - this.#minTransit;
    const least = this.#lastWindow.count === 0 ? INITIAL_DELAY_MS : 0;
    return Math.min(Math.max(jitter + MARGIN_MS, least), MAX_DELAY_MS);
  }

  push(rtp: Buffer, now: number): void {
    const [sequence, newest] = [sequenceOf(rtp), this.#newest];
    const time = newest ? newest.time + ((timestampOf(rtp) - newest.time) | 0) : timestampOf(rtp);
    const transit = now - time / this.#unitsPerMs;
    const isNewest = !newest || sequenceDistance(sequence, newest.sequence) > 0;
    const lateness = transit - this.#minTransit;
    const hasJumped = lateness < -MAX_LEAD_MS || lateness > MAX_GAP_MS;
    if (newest && (hasJumped || (isNewest && time <= newest.time))) this.flush();
    if (!this.#newest || time > this.#newest.time) this.#newest = { time, sequence };
    this.#noteTransit(transit);

    const before = this.#queue.findLastIndex((queued) => queued.time <= time);
    if (this.#queue[before]?.time === time || (this.#played && time <= this.#played.time)) return;
    this.#queue.splice(before + 1, 0, { time, rtp });
    this.#isPaused = false;
    if (this.#queue.length > MAX_PACKETS) this.#playNext();
  }

  /** Says that the sender has paused (comfort noise), so the gap is filled as time passes. */
  pause(): void {
    this.#isPaused = true;
  }

  /** Plays what is due. A missing packet has until the one after it is due. */
  advance(now: number): void {
    const due = (now - this.#minTransit - this.delay) * this.#unitsPerMs;
    while (this.#queue[0] && this.#queue[0].time <= due) this.#playNext();
    if (!this.#isPaused || !this.#played || this.#queue.length > 0) return;
    const step = FILL_MS * this.#unitsPerMs;
    const gap = Math.floor((due - this.#played.until) / step) * step;
    if (gap <= 0) return;
    this.#played.until += gap;
    this.#fill(gap);
  }

  /** Plays all that waits, and forgets the stream. */
  flush(): void {
    while (this.#queue.length > 0) this.#playNext();
    this.#newest = undefined;
    this.#played = undefined;
    this.#window = noTransits();
    this.#lastWindow = noTransits();
  }

  get #minTransit(): number {
    return Math.min(this.#window.min, this.#lastWindow.min);
  }

  #noteTransit(transit: number): void {
    if (this.#window.count === WINDOW_PACKETS) {
      this.#lastWindow = this.#window;
      this.#window = noTransits();
    }
    this.#window.min = Math.min(this.#window.min, transit);
    this.#window.max = Math.max(this.#window.max, transit);
    this.#window.count += 1;
  }

  #playNext(): void {
    const next = this.#queue.shift();
    if (!next) return;
    if (this.#played) this.#fill(next.time - this.#played.until);
    this.#played = { time: next.time, until: next.time + this.#playout.play(next.rtp) };
  }

  #fill(gap: number): void {
    if (gap > MAX_GAP_MS * this.#unitsPerMs) return;
    const step = FILL_MS * this.#unitsPerMs;
    for (let left = gap; left > 0; left -= step) this.#playout.fill(Math.min(left, step));
  }
}
