import { messageOf } from '../../base/errors.js';
import { payloadOf, payloadTypeOf, ssrcOf } from '../../rtp/header.js';
import { JitterBuffer, type Playout } from '../../rtp/jitter-buffer.js';
import { type Codec, encodingOf } from '../../sdp/codecs.js';
import type { Media } from '../media.js';
import { sampleRateOf } from './formats.js';
import type { AudioLink } from './link.js';
import { FRAME_MS, Ticker } from './ticker.js';

/** Turns the peer's voice packets into `audio` events, by way of a jitter buffer. */
export class Decoder {
  readonly #link: AudioLink;
  readonly #media: Media;
  get #isWanted(): boolean {
    return this.#media.listenerCount('audio') > 0;
  }

  readonly #ticker: Ticker;
  #source: { ssrc: number; codec: Codec; buffer: JitterBuffer } | undefined;
  #hasWarned = false;

  constructor(link: AudioLink, media: Media) {
    this.#link = link;
    this.#media = media;
    this.#ticker = Ticker.of(link.clock, FRAME_MS);
  }

  push(rtp: Buffer, codec: Codec, now: number): void {
    if (!this.#isWanted) {
      if (this.#source) this.stop();
      return;
    }
    let source = this.#source;
    if (source?.ssrc !== ssrcOf(rtp) || source.codec.payloadType !== payloadTypeOf(rtp)) {
      this.stop();
      if (this.#link.closed.aborted) return;
      const buffer = new JitterBuffer(codec.clockRate, this.#playout(codec));
      source = this.#source = { ssrc: ssrcOf(rtp), codec, buffer };
      this.#ticker.add(this.#tick);
    }
    // The host has the same packet, and may change it in order to forward it.
    source.buffer.push(Buffer.from(rtp), now);
  }

  /** The peer sends comfort noise. */
  pause(): void {
    this.#source?.buffer.pause();
  }

  /** Hands out what waits. The next packet starts afresh. */
  stop(): void {
    const source = this.#source;
    this.#source = undefined;
    this.#ticker.remove(this.#tick);
    source?.buffer.flush();
  }

  readonly #tick = (): void => this.#source?.buffer.advance(this.#link.clock.now());

  #playout(codec: Codec): Playout {
    const sampleRate = sampleRateOf(codec);
    const samplesPerUnit = sampleRate / codec.clockRate;
    const emit = (samples: Int16Array): number => {
      if (samples.length > 0) this.#media.emit('audio', samples, sampleRate);
      return Math.round(samples.length / samplesPerUnit);
    };
    return {
      play: (rtp) => (this.#isWanted ? emit(this.#decode(codec, payloadOf(rtp))) : 0),
      fill: (duration) => emit(new Int16Array(Math.round(duration * samplesPerUnit))),
    };
  }

  /** What cannot be decoded is a gap like any other. */
  #decode(codec: Codec, payload: Buffer): Int16Array {
    let reason = 'give that codec a decode that returns an Int16Array';
    try {
      const samples = this.#link.formats.coderOf(codec).decode?.(payload);
      if (samples instanceof Int16Array) return samples;
    } catch (error) {
      reason = messageOf(error);
    }
    if (!this.#hasWarned) this.#link.logger?.warn({ reason }, `cannot decode ${encodingOf(codec)}`);
    this.#hasWarned = true;
    return new Int16Array();
  }
}
