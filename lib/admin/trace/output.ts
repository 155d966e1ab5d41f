import type { Logger } from '../../base/logger.js';

/** What pino has beyond `Logger`. */
interface LevelledLogger extends Logger {
  isLevelEnabled?(level: string): boolean;
  child?(bindings: object, options: { level: string }): Logger;
}

/** For work in the host's receive path, where a failure of the trace must never end a call. */
export function ignoreErrors(work: () => void): void {
  try {
    work();
  } catch {
    // Most likely the log itself has failed, so there is nowhere to report it.
  }
}

/** Where the trace goes: to the host's log, and as text to the consoles. */
export class TraceOutput {
  readonly #logger: LevelledLogger | undefined;
  readonly #show: (text: string) => void;
  #infoLogger: Logger | undefined;

  constructor(logger: Logger | undefined, show: (text: string) => void) {
    this.#logger = logger;
    this.#show = show;
  }

  packet(fields: object, text: string): void {
    ignoreErrors(() => this.#enabledLogger()?.info(fields, 'STUN packet'));
    ignoreErrors(() => this.#show(text));
  }

  notice(fields: object, text: string): void {
    ignoreErrors(() => this.#enabledLogger()?.warn(fields, text));
    ignoreErrors(() => this.#show(text));
  }

  /** Whoever switches the trace on wants to see it. A child's level leaves the host's alone. */
  #enabledLogger(): Logger | undefined {
    const logger = this.#logger;
    if (!logger?.child || logger.isLevelEnabled?.('info') !== false) return logger;
    this.#infoLogger ??= logger.child({}, { level: 'info' });
    return this.#infoLogger;
  }
}
