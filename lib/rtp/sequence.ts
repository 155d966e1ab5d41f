import { sequenceDistance } from './header.js';
import { ReplayWindow } from './replay-window.js';

/** RFC 3550 §A.1: a step beyond these is a stray packet, or a sender that has started again. */
const MAX_DROPOUT = 3000;
const MAX_MISORDER = 100;
const CYCLE = 2 ** 16;

/** Counts one source's packets by their sequence numbers. */
export class SequenceCounter {
  /** Without duplicates, so that they hide no loss. */
  received = 0;
  duplicates = 0;
  /** Its indexes start one cycle up, which leaves room for a late packet from before the first. */
  #window = new ReplayWindow();
  #lowest = 0;
  #expectedBeforeRestart = 0;
  #stray: number | undefined;

  get expected(): number {
    return this.#expectedBeforeRestart + this.#window.highest - this.#lowest + 1;
  }

  get lost(): number {
    return this.expected - this.received;
  }

  /** The highest sequence number, with the count of wraps above its 16 bits. */
  get highest(): number {
    return this.#window.highest - CYCLE;
  }

  /** Returns false for a duplicate or a stray. */
  add(sequence: number): boolean {
    if (this.received === 0) return this.#start(sequence);
    const step = sequenceDistance(sequence, this.#window.highest % CYCLE);
    if (step > MAX_DROPOUT || step < -MAX_MISORDER) {
      const isRestart = this.#stray !== undefined && sequenceDistance(sequence, this.#stray) === 1;
      this.#stray = isRestart ? undefined : sequence;
      return isRestart && this.#start(sequence - 1) && this.add(sequence);
    }
    const index = this.#window.highest + step;
    if (!this.#window.isFresh(index)) {
      this.duplicates += 1;
      return false;
    }
    this.#window.add(index);
    this.#lowest = Math.min(this.#lowest, index);
    this.received += 1;
    return true;
  }

  #start(sequence: number): true {
    if (this.received > 0) {
      this.#expectedBeforeRestart = this.expected;
      this.#window = new ReplayWindow();
    }
    this.#lowest = CYCLE + (sequence & 0xffff);
    this.#window.add(this.#lowest);
    this.received += 1;
    return true;
  }
}
