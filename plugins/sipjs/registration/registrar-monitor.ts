import { MAX_REPEATS } from '../../../lib/base/flap-damper.js';
import type { OwnAddress } from '../transport/own-address.js';
import type { RegistrarClient } from './registrar-client.js';
import type { Registration } from './registration.js';

/** A server that seemed to ignore OPTIONS may only have been down, so it is asked again now and then. */
const PINGS_PER_RETRY = 8;

/**
 * The keep-alive towards the registrar. It asks with OPTIONS, whose answer shows the mapping even
 * behind a symmetric NAT, where STUN sees another one. A server that never answers gets CRLF.
 */
export class RegistrarMonitor {
  readonly #registrar: RegistrarClient;
  readonly #own: OwnAddress;
  readonly #registration: Registration;
  #state: 'unknown' | 'up' | 'down' | 'ignoring' = 'unknown';
  #check: Promise<void> | undefined;
  #pings = 0;

  constructor(parts: { registrar: RegistrarClient; own: OwnAddress; registration: Registration }) {
    this.#registrar = parts.registrar;
    this.#own = parts.own;
    this.#registration = parts.registration;
  }

  /** Call at each keep-alive interval. */
  tick(): void {
    if (!this.#registration.isKept) return;
    const isResting = this.#state === 'ignoring' && ++this.#pings % PINGS_PER_RETRY !== 0;
    if (this.#check || isResting) this.#registrar.ping();
    else this.check();
  }

  /** Asks where the registrar sees us, and has the registration follow. Never rejects. */
  check(): Promise<void> {
    if (!this.#registration.isKept) return Promise.resolve();
    this.#check ??= this.#ask().finally(() => {
      this.#check = undefined;
    });
    return this.#check;
  }

  /** STUN says that the mapping has moved. Without OPTIONS, it takes a REGISTER to confirm that. */
  async suspect(): Promise<void> {
    if (this.#state !== 'ignoring') await this.check();
    if (this.#state === 'ignoring') this.#registration.renew();
  }

  /** The silence may have been the network's. */
  noteRegistered(): void {
    if (this.#state !== 'up') this.#state = 'unknown';
  }

  /** Its first answer will then bring the registration back, without waiting for a retry. */
  noteLost(): void {
    this.#state = 'down';
  }

  async #ask(): Promise<void> {
    try {
      let asked = 0;
      do await this.#registrar.ask(this.#registrar.compose('OPTIONS'));
      while (this.#own.isUnconfirmed && ++asked < MAX_REPEATS);
      const wasSilent = this.#state === 'down' || this.#state === 'ignoring';
      this.#state = 'up';
      // A server that was away may have lost its bindings.
      if (wasSilent) this.#registration.renew();
      else await this.#registration.follow();
    } catch {
      if (this.#state === 'unknown') this.#state = 'ignoring';
      if (this.#state !== 'up') return;
      this.#state = 'down';
      this.#registration.renew();
    }
  }
}
