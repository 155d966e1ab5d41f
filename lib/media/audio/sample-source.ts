import { invalidArgument } from '../../base/errors.js';

/** Mono 16-bit samples at the codec's rate, all at once or in chunks of any length. */
export type Samples = Int16Array | AsyncIterable<Int16Array>;

interface Consumer {
  /** More samples have come, or the end. */
  readonly onReady: () => void;
  readonly onError: (error: unknown) => void;
}

/** Cuts samples into frames. It pulls a chunk only when less than a frame is left. */
export class SampleSource {
  isPulling = false;
  readonly #consumer: Consumer;
  #rest: Int16Array = new Int16Array();
  /** None once it has ended. */
  #chunks: AsyncIterator<unknown> | undefined;

  constructor(samples: Samples, consumer: Consumer) {
    this.#consumer = consumer;
    if (samples instanceof Int16Array) this.#rest = samples;
    else if (samples?.[Symbol.asyncIterator]) this.#chunks = samples[Symbol.asyncIterator]();
    else throw notSamples();
  }

  get isFinished(): boolean {
    return !this.#chunks && this.#rest.length === 0;
  }

  /** Whether a frame, or the end, is at hand. If not, it asks for more. */
  prepare(length: number): boolean {
    if (!this.#chunks || this.#rest.length >= length) return true;
    if (!this.isPulling) this.#pull(this.#chunks).catch(this.#consumer.onError);
    return false;
  }

  /** The last frame is filled up with silence. */
  take(length: number): Int16Array {
    const frame = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return frame.length === length ? frame : joined(frame, new Int16Array(length - frame.length));
  }

  /** Lets the iterator free what it holds. It may be stuck, so nothing waits for that. */
  close(): void {
    const chunks = this.#chunks;
    this.#chunks = undefined;
    (async () => chunks?.return?.())().catch(() => {});
  }

  async #pull(chunks: AsyncIterator<unknown>): Promise<void> {
    this.isPulling = true;
    // The host may fill the same array again.
    if (this.#rest.length > 0) this.#rest = this.#rest.slice();
    const { done, value } = await chunks.next();
    this.isPulling = false;
    if (done) this.#chunks = undefined;
    else if (!(value instanceof Int16Array)) throw notSamples();
    // Empty chunks without end must not hold the event loop, so the next pull waits for a tick.
    else if (value.length === 0) return;
    else this.#rest = this.#rest.length > 0 ? joined(this.#rest, value) : value;
    this.#consumer.onReady();
  }
}

function joined(first: Int16Array, second: Int16Array): Int16Array {
  const both = new Int16Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}

function notSamples(): Error {
  return invalidArgument(
    'play takes an Int16Array, or an async iterable of them. Convert bytes or floats first.',
  );
}
