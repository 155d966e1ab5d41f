import { onAbort } from '../../base/abort.js';
import { invalidArgument } from '../../base/errors.js';
import { type Codec, encodingOf } from '../../sdp/codecs.js';
import { sampleRateOf } from './formats.js';
import type { AudioLink } from './link.js';
import { SampleSource, type Samples } from './sample-source.js';
import { FRAME_MS, Ticker } from './ticker.js';

/** A late timer is made up for by this many frames. After a longer stall, the audio has a pause. */
const MAX_CATCH_UP_FRAMES = 50;

interface Playback {
  readonly source: SampleSource;
  readonly finish: (failure?: { error: unknown }) => void;
}

/** Encodes and paces what the host plays, one source after the other. */
export class Player {
  readonly #link: AudioLink;
  readonly #isMuted: () => boolean;
  readonly #ticker: Ticker;
  #queue: Playback[] = [];
  /** The tick at which the next frame is due. */
  #due = -Infinity;
  /** Whether we are behind for want of anything to send, rather than by a late timer. */
  #hasPaused = true;
  #startsTalkspurt = true;

  constructor(link: AudioLink, isMuted: () => boolean) {
    this.#link = link;
    this.#isMuted = isMuted;
    this.#ticker = Ticker.of(link.clock, FRAME_MS);
  }

  play(samples: Samples, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const stops: (() => void)[] = [];
      const finish: Playback['finish'] = (failure) => {
        for (const stop of stops) stop();
        source.close();
        this.#remove(source);
        if (failure) reject(failure.error);
        else resolve();
      };
      const onError = (error: unknown): void => finish({ error });
      const source = new SampleSource(samples, { onReady: this.#pump, onError });
      this.#queue.push({ source, finish });
      this.#ticker.add(this.#tick);
      for (const each of [signal, this.#link.closed]) {
        stops.push(onAbort(each, onError));
        if (each?.aborted) return;
      }
      this.#pump();
    });
  }

  #remove(source: SampleSource): void {
    this.#queue = this.#queue.filter((playback) => playback.source !== source);
    if (this.#queue.length > 0) return;
    this.#hasPaused = true;
    this.#ticker.remove(this.#tick);
  }

  readonly #tick = (): void => {
    if (this.#queue[0]?.source.isPulling || !this.#link.maySend()) this.#hasPaused = true;
    this.#pump();
  };

  readonly #pump = (): void => {
    for (let playback = this.#queue[0]; playback; playback = this.#queue[0]) {
      try {
        if (!this.#step(playback)) return;
      } catch (error) {
        playback.finish({ error });
      }
    }
  };

  /** Sends a frame or ends the playback. Returns false if it has to wait. */
  #step({ source, finish }: Playback): boolean {
    const { voice } = this.#link.formats;
    if (source.isFinished) {
      finish();
      return true;
    }
    if (!voice || !this.#link.maySend()) return false;
    const length = Math.round((sampleRateOf(voice) * FRAME_MS) / 1000);
    if (!source.prepare(length)) return false;
    const now = this.#ticker.count;
    if (now - this.#due > (this.#hasPaused ? 1 : MAX_CATCH_UP_FRAMES)) {
      this.#due = now + 1;
      this.#startsTalkspurt = true;
    }
    this.#hasPaused = false;
    if (this.#due > now) return false;
    this.#send(voice, source.take(length), FRAME_MS * this.#due++);
    return true;
  }

  #send(codec: Codec, frame: Int16Array, time: number): void {
    const { formats, stream } = this.#link;
    const payload = formats.coderOf(codec).encode?.(frame);
    if (!(payload instanceof Uint8Array)) {
      throw invalidArgument(
        `cannot play in ${encodingOf(codec)}. Give that codec an encode that returns a Uint8Array.`,
      );
    }
    const timestamp = stream.timestampAt(time, codec.clockRate);
    const header = { payloadType: codec.payloadType, marker: this.#startsTalkspurt, timestamp };
    stream.setTime(timestamp, time);
    // An encoder with silence suppression returns nothing for a silent frame.
    const isSkipped = this.#isMuted() || payload.length === 0;
    if (!isSkipped) this.#link.sendRtp(stream.write(header, payload));
    this.#startsTalkspurt = isSkipped;
  }
}
