import { CLASSIC_HEADER_BYTES, classicFormat } from './classic.js';
import { isCapture } from './file-kind.js';
import type { Frame, RecordFormat } from './frame.js';
import { isPcapng, PcapngFormat } from './pcapng.js';

/** Enough of a file that is no capture to say what it is. */
const SAMPLE_BYTES = 1024;

/** `cut` and `damaged` files gave their packets up to that point. `foreign` is no capture at all. */
export type CaptureEnd = 'whole' | 'cut' | 'damaged' | 'foreign';

/** Cuts a pcap or pcapng file into frames, wherever its chunks end. It holds one chunk at most. */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  #window = Buffer.alloc(0);
  #filled = 0;
  #format: RecordFormat | undefined;
  #failure: 'damaged' | 'foreign' | undefined;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  /** The start of a `foreign` file. */
  get sample(): Buffer {
    return this.#window.subarray(0, Math.min(this.#filled, SAMPLE_BYTES));
  }

  /** False once there is no use in reading on. Keeps no hold on the chunk. */
  push(chunk: Uint8Array): boolean {
    if (this.#failure) return false;
    this.#append(chunk);
    const start = this.#format ? 0 : this.#readHeader();
    if (this.#format) this.#readRecords(this.#format, start);
    return !this.#failure;
  }

  end(): CaptureEnd {
    if (!this.#format) return 'foreign';
    return this.#failure ?? (this.#filled > 0 ? 'cut' : 'whole');
  }

  #append(chunk: Uint8Array): void {
    const needed = this.#filled + chunk.length;
    if (needed > this.#window.length) {
      const larger = Buffer.allocUnsafeSlow(2 * needed);
      this.#window.copy(larger, 0, 0, this.#filled);
      this.#window = larger;
    }
    this.#window.set(chunk, this.#filled);
    this.#filled = needed;
  }

  /** Returns where the records begin. */
  #readHeader(): number {
    const start = this.sample;
    if (start.length >= CLASSIC_HEADER_BYTES && isCapture(start)) {
      const format = isPcapng(start) ? new PcapngFormat() : undefined;
      this.#format = format?.lengthAt(start, 0) ? format : classicFormat(start);
    }
    if (!this.#format && start.length >= SAMPLE_BYTES) this.#failure = 'foreign';
    return isPcapng(start) ? 0 : CLASSIC_HEADER_BYTES;
  }

  #readRecords(format: RecordFormat, start: number): void {
    const bytes = this.#window;
    const filled = this.#filled;
    let at = start;
    while (filled - at >= format.headerBytes) {
      const length = format.lengthAt(bytes, at);
      if (length === undefined) this.#failure = 'damaged';
      if (length === undefined || at + length > filled) break;
      const frame = format.read(bytes, at, length);
      if (frame) this.#onFrame(frame);
      at += length;
    }
    if (at > 0) bytes.copyWithin(0, at, filled);
    this.#filled = filled - at;
  }
}
