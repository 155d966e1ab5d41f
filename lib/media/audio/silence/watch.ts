export const SILENCE_MS = 3000;

/** Knows for how long audio should have come, and has not. */
export class SilenceWatch {
  /** None while no audio is expected. */
  #since: number | undefined;
  #isComfortNoise = false;
  #isReported = false;

  /** For each new agreement, which may have moved either side. */
  restart(isAudioExpected: boolean, now: number): void {
    this.#since = isAudioExpected ? now : undefined;
    if (!isAudioExpected) this.#isReported = false;
  }

  heardRtp(isComfortNoise: boolean, now: number): void {
    this.postpone(now);
    this.#isComfortNoise = isComfortNoise;
    this.#isReported = false;
  }

  /** One packet of comfort noise may stand for minutes, so then RTCP shows that the peer lives. */
  heardRtcp(now: number): void {
    if (this.#isComfortNoise) this.postpone(now);
  }

  postpone(now: number): void {
    if (this.#since !== undefined) this.#since = now;
  }

  quietTime(now: number): number {
    return now - (this.#since ?? now);
  }

  /** True once for each silence. */
  takeSilence(now: number): boolean {
    if (this.#isReported || this.#isComfortNoise || this.quietTime(now) < SILENCE_MS) return false;
    this.#isReported = true;
    return true;
  }
}
