import type { Clock } from '../../base/clock.js';
import { type Endpoint, sameEndpoint } from '../../net/endpoint.js';

/** Peers send as soon as a call is answered. This is still short of the `silence` event. */
const FIRST_AUDIO_TIMEOUT_MS = 2000;

/** Tells whether anything gets in on a newly agreed path. Later silence is the peer's choice. */
export class AudioWatch {
  readonly #clock: Clock;
  readonly #onSilence: () => void;
  #peer: Endpoint | undefined;
  /** The party before, whose last packets prove nothing about this one. */
  #replaced: Endpoint | undefined;
  #isHeard = false;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, onSilence: () => void) {
    this.#clock = clock;
    this.#onSilence = onSilence;
  }

  /** Takes the endpoint of each description of the peer's. */
  setPeer(peer: Endpoint): void {
    if (this.#peer && !sameEndpoint(peer, this.#peer)) this.reset(this.#peer);
    this.#peer = peer;
  }

  /** One end has moved, so the path is unproven again. */
  reset(replaced?: Endpoint): void {
    this.stop();
    this.#isHeard = false;
    this.#replaced = replaced;
  }

  /** From now on, audio should come. */
  start(): void {
    this.stop();
    if (!this.#isHeard) this.#cancel = this.#clock.after(FIRST_AUDIO_TIMEOUT_MS, this.#onSilence);
  }

  hear(from?: Endpoint): void {
    if (this.#isHeard || (from && this.#replaced && sameEndpoint(from, this.#replaced))) return;
    this.#isHeard = true;
    this.stop();
  }

  stop(): void {
    this.#cancel?.();
  }
}
