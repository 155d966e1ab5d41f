import type { Settings } from '../settings.js';
import type { AddressSink, AddressSource, Finding } from '../types.js';
import { Poll, type Schedule } from './poll.js';

/** A source that asks one place at an interval. Its last result stays through failures, until it expires. */
export abstract class PolledSource implements AddressSource {
  readonly name: string;
  protected readonly settings: Settings;
  readonly #poll: Poll;
  #sink: AddressSink | undefined;
  #validUntil = 0;

  constructor(name: string, settings: Settings, schedule: Schedule) {
    this.name = name;
    this.settings = settings;
    this.#poll = new Poll(settings.platform.clock, schedule, (signal) => this.#attempt(signal));
  }

  start(sink: AddressSink): Promise<void> {
    this.#sink = sink;
    return this.#poll.now();
  }

  /** Asks again now, and forgets what it knew if that fails. */
  recheck(): void {
    this.#validUntil = 0;
    void this.#poll.now();
  }

  stop(): Promise<void> {
    return this.#poll.stop();
  }

  protected abstract query(signal: AbortSignal): Promise<Finding[]>;

  protected report(findings: Finding[]): void {
    this.#sink?.report(findings);
  }

  protected forget(): void {
    this.report([]);
  }

  async #attempt(signal: AbortSignal): Promise<boolean> {
    const { platform, expiry } = this.settings;
    try {
      this.report(await this.query(signal));
      this.#validUntil = platform.clock.now() + expiry;
      this.#sink?.setFailure(undefined);
      return true;
    } catch (error) {
      if (platform.clock.now() >= this.#validUntil) this.forget();
      this.#sink?.setFailure(error);
      return false;
    }
  }
}
