import { isOutOfDescriptors, messageOf, OUT_OF_DESCRIPTORS, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type Family, requirePort } from '../net/endpoint.js';
import { type Entry, entryOf, requireLocal } from './entry.js';
import { AUTO } from './sources/manual.js';
import type { AddressSink, AddressSource, Finding } from './types.js';

export interface SourceHost {
  /** The only family to keep, if there is one. */
  readonly family: Family | undefined;
  onReport(): void;
  onFailure(error: StunmuxError | undefined, source: string): void;
}

/** One source in a tracker, with what it last said. Nothing that the source does can throw here. */
export class RunningSource {
  readonly source: AddressSource;
  entries: readonly Entry[] = [];
  /** The ports of `AUTO` entries, which go with the best address. */
  automatic: readonly Pick<Finding, 'port' | 'local'>[] = [];
  hasStarted = false;
  readonly #host: SourceHost;
  #state: 'new' | 'running' | 'stopped' = 'new';
  #failure: StunmuxError | undefined;
  /** By the finding's JSON, so that what is reported again stays the same entry. */
  #known = new Map<string, Entry>();

  constructor(source: AddressSource, host: SourceHost) {
    this.source = source;
    this.#host = host;
  }

  async start(): Promise<void> {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    const sink: AddressSink = {
      report: (findings) => this.#report(findings),
      setFailure: (error) => this.#setFailure(error),
    };
    try {
      await this.source.start(sink);
    } catch (error) {
      this.#setFailure(error);
    }
    this.hasStarted = true;
    if (this.#state === 'running') this.#host.onReport();
  }

  async stop(): Promise<void> {
    const wasRunning = this.#state === 'running';
    this.#state = 'stopped';
    try {
      if (wasRunning) await this.source.stop?.();
    } catch (error) {
      this.#host.onFailure(this.#explain(error), this.source.name);
    }
  }

  #report(findings: readonly Finding[]): void {
    if (this.#state !== 'running') return;
    try {
      this.#take(findings);
    } catch (error) {
      this.#setFailure(error);
      return;
    }
    this.#host.onReport();
  }

  /** Changes nothing if a finding makes no sense. */
  #take(findings: readonly Finding[]): void {
    const { family } = this.#host;
    const known = new Map<string, Entry>();
    for (const finding of findings.filter(({ address }) => address !== AUTO)) {
      const key = JSON.stringify(finding);
      known.set(key, this.#known.get(key) ?? entryOf(finding, this.source.name));
    }
    this.automatic = findings
      .filter(({ address }) => address === AUTO)
      .map(({ port = 0, local }) => ({
        port: requirePort('port', port),
        local: local && requireLocal(local),
      }));
    this.entries = [...known.values()].filter(
      ({ tracked }) => !family || tracked.family === family,
    );
    this.#known = known;
  }

  #setFailure(error: unknown): void {
    const failure = error === undefined ? undefined : this.#explain(error);
    if (this.#state !== 'running' || failure?.code === this.#failure?.code) return;
    this.#failure = failure;
    this.#host.onFailure(failure, this.source.name);
  }

  #explain(cause: unknown): StunmuxError {
    if (cause instanceof StunmuxError) return cause;
    const why = isOutOfDescriptors(cause) ? OUT_OF_DESCRIPTORS : printable(messageOf(cause));
    const message = `the ${this.source.name} source failed: ${why}.`;
    return new StunmuxError('SOURCE_FAILED', message, { cause });
  }
}
