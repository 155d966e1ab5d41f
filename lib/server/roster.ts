import type { Clock } from '../base/clock.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { bindError } from '../transport/network.js';
import type { Listener } from './listener.js';
import type { Station } from './stations.js';

/** Node has no event for a new address. A client's retransmissions bridge this gap. */
const SCAN_INTERVAL = 1000;

export interface RosterOptions {
  readonly listen: (station: Station) => Promise<Listener>;
  readonly clock: Clock;
  readonly logger: Logger | undefined;
}

/** The listeners that are open, kept in step with the host's addresses. */
export class Roster {
  readonly #options: RosterOptions;
  readonly #open = new Map<string, { station: Station; listener: Listener }>();
  #failing = new Set<string>();
  #updating: Promise<void> | undefined;
  #cancelScan: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: RosterOptions) {
    this.#options = options;
  }

  get stations(): Station[] {
    return [...this.#open.values()].map(({ station }) => station);
  }

  /** Fails with an error that names the option at fault, and has the system's as its cause. */
  async open(station: Station): Promise<void> {
    try {
      this.#open.set(station.name, { station, listener: await this.#options.listen(station) });
    } catch (cause) {
      const isPortsFault = codeOf(cause) === 'EADDRINUSE' || codeOf(cause) === 'EACCES';
      const option = isPortsFault ? station.portOption : station.addressOption;
      const { code, message } = bindError(station.name, cause);
      throw new StunmuxError(code, `\`${option}\`: ${message}`, { cause });
    }
  }

  /** From now on, opens and closes listeners as the plan changes. */
  follow(plan: () => Station[] | undefined): void {
    this.#cancelScan = this.#options.clock.after(SCAN_INTERVAL, () => {
      this.#updating = this.#update(plan() ?? this.stations).then(() => {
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

  async #update(wanted: Station[]): Promise<void> {
    const { logger } = this.#options;
    const names = new Set(wanted.map(({ name }) => name));
    for (const [name, { listener }] of this.#open) {
      if (names.has(name)) continue;
      this.#open.delete(name);
      await listener.close();
      logger?.info({ listener: name }, 'address gone');
    }
    const failing = new Set<string>();
    for (const station of wanted.filter(({ name }) => !this.#open.has(name))) {
      try {
        await this.open(station);
        logger?.info({ listener: station.name }, 'address added');
      } catch (error) {
        failing.add(station.name);
        if (this.#failing.has(station.name)) continue;
        logger?.warn({ error: messageOf(error) }, 'cannot listen on a new address yet');
      }
    }
    this.#failing = failing;
  }
}
