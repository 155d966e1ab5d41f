import type { Clock } from '../base/clock.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { bindError } from '../transport/network.js';
import type { Listener } from './listener.js';
import type { ListenerSpec } from './listener-plan.js';

/** Node has no event for a new address. A client's retransmissions bridge this gap. */
const SCAN_INTERVAL_MS = 1000;

export interface ListenerSetOptions {
  readonly listen: (spec: ListenerSpec) => Promise<Listener>;
  readonly clock: Clock;
  readonly logger: Logger | undefined;
}

/** The listeners that are open, kept in step with the host's addresses. */
export class ListenerSet {
  readonly #options: ListenerSetOptions;
  readonly #open = new Map<string, { spec: ListenerSpec; listener: Listener }>();
  #failing = new Set<string>();
  #updating: Promise<void> | undefined;
  #cancelScan: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: ListenerSetOptions) {
    this.#options = options;
  }

  get specs(): ListenerSpec[] {
    return [...this.#open.values()].map(({ spec }) => spec);
  }

  /** Fails with an error that names the option at fault, and has the system's as its cause. */
  async open(spec: ListenerSpec): Promise<void> {
    try {
      this.#open.set(spec.name, { spec, listener: await this.#options.listen(spec) });
    } catch (cause) {
      const isPortsFault = codeOf(cause) === 'EADDRINUSE' || codeOf(cause) === 'EACCES';
      const option = isPortsFault ? spec.portOption : spec.addressOption;
      const { code, message } = bindError(spec.name, cause);
      throw new StunmuxError(code, `\`${option}\`: ${message}`, { cause });
    }
  }

  /** From now on, opens and closes listeners as the plan changes. */
  follow(plan: () => ListenerSpec[] | undefined): void {
    this.#cancelScan = this.#options.clock.after(SCAN_INTERVAL_MS, () => {
      this.#updating = this.#update(plan() ?? this.specs).then(() => {
        if (!this.#closing) this.follow(plan);
      });
    });
  }

  close(): Promise<void> {
    this.#closing ??= this.#closeAll();
    return this.#closing;
  }

  async #closeAll(): Promise<void> {
    this.#cancelScan?.();
    await this.#updating;
    await Promise.all([...this.#open.values()].map(({ listener }) => listener.close()));
    this.#open.clear();
  }

  async #update(wanted: ListenerSpec[]): Promise<void> {
    const { logger } = this.#options;
    const names = new Set(wanted.map(({ name }) => name));
    for (const [name, { listener }] of this.#open) {
      if (names.has(name)) continue;
      this.#open.delete(name);
      await listener.close();
      logger?.info({ listener: name }, 'address gone');
    }
    const failing = new Set<string>();
    for (const spec of wanted.filter(({ name }) => !this.#open.has(name))) {
      try {
        await this.open(spec);
        logger?.info({ listener: spec.name }, 'address added');
      } catch (error) {
        failing.add(spec.name);
        if (this.#failing.has(spec.name)) continue;
        logger?.warn({ error: messageOf(error) }, 'cannot listen on a new address yet');
      }
    }
    this.#failing = failing;
  }
}
