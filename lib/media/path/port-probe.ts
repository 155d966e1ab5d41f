import { bindingMessage } from '../../stun/binding.js';
import type { SharedPath } from '../../stun/shared-path.js';
import type { Relay } from '../../turn/index.js';
import { encode } from '../../wire/encode.js';
import type { NatMonitor } from '../nat-monitor.js';
import type { StunLookup } from './stun-lookup.js';

const RETRY_MS = 50;
const MAX_TRIES = 10;

/**
 * Finds a symmetric NAT with a relay as the only server. A packet to our own relayed endpoint comes
 * back with the port that the NAT chose for it, to compare with the one that STUN saw.
 */
export class PortProbe {
  /** The same port proves nothing, as both destinations may have one address. */
  mapping: 'APDM' | undefined;
  readonly #path: SharedPath;
  readonly #lookup: StunLookup;
  readonly #nat: NatMonitor;
  readonly #onDone: () => void;
  #state: 'new' | 'running' | 'done' = 'new';
  #unclaim: (() => void) | undefined;
  #cancelRetry: (() => void) | undefined;

  constructor(path: SharedPath, lookup: StunLookup, nat: NatMonitor, onDone: () => void) {
    this.#path = path;
    this.#lookup = lookup;
    this.#nat = nat;
    this.#onDone = onDone;
  }

  get isRunning(): boolean {
    return this.#state === 'running';
  }

  /** Whether it may yet tell something new, and so is worth an allocation. */
  get isUseful(): boolean {
    const [nat, { mapped, mapping, isDue }] = [this.#nat, this.#lookup];
    if (this.#state === 'done' || nat.isPortProbeFutile || nat.mapping || mapping) return false;
    return mapped ? mapped.address !== nat.localAddress : isDue;
  }

  /** Runs while it is useful and has a relay, and to its end only once. */
  use(relay: Relay | undefined): void {
    const { mapped } = this.#lookup;
    if (!relay || !mapped || !this.isUseful) {
      this.stop();
      return;
    }
    if (this.isRunning) return;
    this.#state = 'running';
    const probe = Buffer.from(encode(bindingMessage('indication')));
    this.#unclaim = relay.claim((packet, from) => {
      if (!packet.equals(probe)) return false;
      this.#finish(from.port !== mapped.port);
      return true;
    });
    const send = (triesLeft: number): void => {
      this.#path.send(probe, relay.endpoint);
      this.#cancelRetry = this.#nat.clock.after(RETRY_MS, () =>
        triesLeft > 1 ? send(triesLeft - 1) : this.#finish(false),
      );
    };
    relay.permit(mapped);
    send(MAX_TRIES);
  }

  stop(): void {
    if (!this.isRunning) return;
    this.#state = 'new';
    this.#unclaim?.();
    this.#cancelRetry?.();
  }

  #finish(isOtherPort: boolean): void {
    this.stop();
    this.#state = 'done';
    if (isOtherPort) this.mapping = 'APDM';
    else this.#nat.isPortProbeFutile = true;
    this.#onDone();
  }
}
