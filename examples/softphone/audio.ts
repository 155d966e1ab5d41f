import type { Media } from 'stunmux/sipjs';
import { SAMPLE_RATE } from './wav.js';

const MAX_RECORDING_SAMPLES = 3600 * SAMPLE_RATE;

/** Plays `samples`, and then silence until the call ends: a PBX may hang up on a mute phone. */
export function play(media: Media, samples: Int16Array): Promise<void> {
  async function* thenSilence(): AsyncIterable<Int16Array> {
    yield samples;
    while (true) yield new Int16Array(SAMPLE_RATE);
  }
  return media.play(thenSilence());
}

/** Collects what the peer sends, for up to an hour. Returns the way to get it. */
export function record(media: Media): () => Int16Array {
  const frames: { at: number; samples: Int16Array }[] = [];
  let length = 0;
  let started: number | undefined;
  media.on('audio', (samples) => {
    started ??= performance.now();
    // `audio` fills short gaps. A hold or a long outage keeps its length by our clock.
    const elapsed = Math.round(((performance.now() - started) * SAMPLE_RATE) / 1000);
    const at = elapsed - length > 3 * SAMPLE_RATE ? elapsed : length;
    if (at >= MAX_RECORDING_SAMPLES) return;
    frames.push({ at, samples });
    length = at + samples.length;
  });
  return () => {
    const all = new Int16Array(length);
    for (const { at, samples } of frames) all.set(samples, at);
    return all;
  };
}
