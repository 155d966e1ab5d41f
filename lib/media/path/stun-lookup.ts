import type { Endpoint } from '../../net/endpoint.js';
import type { Attachment } from '../../stun/attachment.js';
import type { KeepAlive } from '../../stun/client/keep-alive.js';
import type { NatMonitor } from '../nat-monitor.js';

/** How one socket looks from outside, kept up to date. */
export class StunLookup {
  mapped: Endpoint | undefined;
  readonly #stun: Attachment;
  readonly #nat: NatMonitor;
  readonly #onChange: (hasMoved: boolean) => void;
  #keepAlive: KeepAlive | undefined;
  #cancelWait: (() => void) | undefined;
  #error: string | undefined;

  constructor(stun: Attachment, nat: NatMonitor, onChange: (hasMoved: boolean) => void) {
    this.#stun = stun;
    this.#nat = nat;
    this.#onChange = onChange;
  }

  /** Whether a description should wait for it. */
  get isDue(): boolean {
    return this.#cancelWait !== undefined;
  }

  /** Why there is no result, where that is more than silence. */
  get failure(): string | undefined {
    const waitsForDns = this.#keepAlive && this.#stun.stats.requestsSent === 0;
    return this.#error ?? (waitsForDns ? "DNS has not given the server's address." : undefined);
  }

  /** Forgets the last result, and asks anew. */
  start(): void {
    const { stunServers, publicAddress, keepAliveInterval: interval } = this.#nat.settings;
    const before = this.mapped;
    this.stop();
    this.mapped = undefined;
    if (stunServers.length === 0 || publicAddress) return;
    this.#cancelWait = this.#nat.clock.after(this.#nat.lookUpTimeout, () => {
      this.#stopWaiting();
      this.#onChange(false);
    });
    this.#keepAlive = this.#stun.keepAlive(stunServers, { interval });
    this.#keepAlive.on('lost', ({ message }) => {
      this.#error = message;
    });
    this.#keepAlive.on('change', (mapped, previous = before) => {
      this.take(mapped);
      const isNewAddress = previous && previous.address !== mapped.address;
      this.#nat.publicAddress[isNewAddress ? 'report' : 'note'](mapped.address);
      this.#onChange(previous !== undefined);
    });
  }

  /** Also for what a relay saw, which is as good as a STUN server's answer. */
  take(mapped: Endpoint): void {
    this.#stopWaiting();
    this.mapped = mapped;
  }

  stop(): void {
    this.#keepAlive?.stop();
    this.#stopWaiting();
  }

  #stopWaiting(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }
}
