import { sleep } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Attachment } from '../../stun/attachment.js';
import { allocateRelay, type Relay } from '../../turn/index.js';
import type { NatMonitor } from '../nat-monitor.js';

/** Time to give up on UDP and allocate over TLS, and still under a second. */
export const RELAY_WAIT_MS = 900;
const FIRST_RETRY_MS = 2000;
const MAX_RETRY_MS = 30_000;

/** One socket's allocation, asked for until there is one. A refusal is logged, and is no error. */
export class RelayKeeper {
  relay: Relay | undefined;
  /** Whether a description should wait for it. */
  isDue: boolean;
  readonly #life = new AbortController();
  readonly #allocating: Promise<void>;
  readonly #cancelWait: () => void;

  constructor(stun: Attachment, nat: NatMonitor, onChange: () => void) {
    this.isDue = nat.relayFailure === undefined;
    const stopWaiting = (): void => {
      this.#cancelWait();
      this.isDue = false;
      if (!this.#life.signal.aborted) onChange();
    };
    this.#cancelWait = nat.clock.after(RELAY_WAIT_MS, stopWaiting);
    this.#allocating = this.#allocate(stun, nat, stopWaiting);
  }

  async close(): Promise<void> {
    this.#life.abort();
    this.#cancelWait();
    await this.#allocating;
    await this.relay?.close();
  }

  async #allocate(stun: Attachment, nat: NatMonitor, onOutcome: () => void): Promise<void> {
    const { iceServers = [], family, relayTls: tls, logger } = nat.settings;
    const { signal } = this.#life;
    for (let delay = FIRST_RETRY_MS; !signal.aborted; delay = Math.min(2 * delay, MAX_RETRY_MS)) {
      try {
        this.relay = await allocateRelay(stun, { iceServers, family, tls, signal });
        nat.relayFailure = undefined;
        break;
      } catch (error) {
        if (signal.aborted) return;
        const reason = messageOf(error);
        if (nat.relayFailure === undefined) logger?.warn({ reason }, 'no relay for media');
        nat.relayFailure = reason;
      }
      onOutcome();
      await sleep(nat.clock, delay, signal).catch(() => {});
    }
    this.relay?.on('change', onOutcome);
    onOutcome();
  }
}
