import type { TransactionTimers } from '../timers.js';

/** An INVITE brings about three responses, and a socket's buffer holds about a hundred. */
const MAX_UNANSWERED = 16;
/** A silent or distant server holds up other calls for this long. */
const SLOT_TIMEOUT_MS = 250;

/** Paces INVITEs by their responses, so that a burst of calls cannot overflow our own socket. */
export class InviteWindow {
  readonly #timers: TransactionTimers;
  readonly #waiting: (() => void)[] = [];
  #taken = 0;

  constructor(timers: TransactionTimers) {
    this.#timers = timers;
  }

  /** Resolves in turn, with the way to give the place back. */
  async enter(): Promise<() => void> {
    if (this.#taken < MAX_UNANSWERED) this.#taken++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    let hasLeft = false;
    const leave = (): void => {
      if (hasLeft) return;
      hasLeft = true;
      cancel();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#taken--;
    };
    const cancel = this.#timers.after(SLOT_TIMEOUT_MS, leave);
    return leave;
  }
}
