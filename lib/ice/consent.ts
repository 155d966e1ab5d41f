import type { Clock } from '../base/clock.js';

const CONSENT_TIMEOUT_MS = 30_000;
const MIN_INTERVAL_MS = 4000;
const INTERVAL_SPREAD_MS = 2000;
const MISSES_UNTIL_LATE = 2;

/** Keeps asking whether the peer still wants our packets (RFC 7675), which also keeps NATs open. */
export class Consent {
  /** `expired` is final. */
  state: 'fresh' | 'late' | 'expired' = 'fresh';
  readonly #clock: Clock;
  readonly #ask: (signal: AbortSignal) => Promise<boolean>;
  readonly #onChange: () => void;
  readonly #stopped = new AbortController();
  #misses = 0;
  #cancelCheck: (() => void) | undefined;
  #cancelExpiry: (() => void) | undefined;

  constructor(clock: Clock, ask: (signal: AbortSignal) => Promise<boolean>, onChange: () => void) {
    this.#clock = clock;
    this.#ask = ask;
    this.#onChange = onChange;
    this.#renew();
    this.#schedule();
  }

  stop(): void {
    this.#cancelCheck?.();
    this.#cancelExpiry?.();
    this.#stopped.abort();
  }

  #schedule(): void {
    const delay = MIN_INTERVAL_MS + Math.random() * INTERVAL_SPREAD_MS;
    this.#cancelCheck = this.#clock.after(delay, () => void this.#check());
  }

  async #check(): Promise<void> {
    this.#schedule();
    const isGranted = await this.#ask(this.#stopped.signal);
    if (this.#stopped.signal.aborted) return;
    if (isGranted) this.#renew();
    this.#misses = isGranted ? 0 : this.#misses + 1;
    this.#enter(this.#misses < MISSES_UNTIL_LATE ? 'fresh' : 'late');
  }

  #renew(): void {
    this.#cancelExpiry?.();
    this.#cancelExpiry = this.#clock.after(CONSENT_TIMEOUT_MS, () => {
      this.stop();
      this.#enter('expired');
    });
  }

  #enter(state: Consent['state']): void {
    if (state === this.state) return;
    this.state = state;
    this.#onChange();
  }
}
