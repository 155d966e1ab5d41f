import { MAX_REPEATS } from '../../../lib/base/flap-damper.js';
import type { OwnAddress } from './own-address.js';
import type { RegistrarLink } from './registrar-link.js';
import type { Registration } from './registration.js';

/** A server that seemed mute may only have been down, so it is asked again now and then. */
const PINGS_PER_RETRY = 8;

/**
 * The keep-alive towards the registrar. It asks with OPTIONS, whose answer shows the mapping even
 * behind a symmetric NAT, where STUN sees another one. A server that never answers gets CRLF.
 */
export class RegistrarWatch {
  readonly #link: RegistrarLink;
  readonly #own: OwnAddress;
  readonly #registration: Registration;
  #state: 'unasked' | 'answering' | 'gone' | 'mute' = 'unasked';
  #check: Promise<void> | undefined;
  #pings = 0;

  constructor(parts: { link: RegistrarLink; own: OwnAddress; registration: Registration }) {
    this.#link = parts.link;
    this.#own = parts.own;
    this.#registration = parts.registration;
  }

  /** Call at each keep-alive interval. */
  tick(): void {
    if (!this.#registration.isKept) return;
    const isResting = this.#state === 'mute' && ++this.#pings % PINGS_PER_RETRY !== 0;
    if (this.#check || isResting) this.#link.ping().catch(() => {});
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

  /** STUN says that the mapping has moved. Only a REGISTER gets a mute server to confirm that. */
  async suspect(): Promise<void> {
    if (this.#state !== 'mute') await this.check();
    if (this.#state === 'mute') this.#registration.renew();
  }

  /** The silence may have been the network's. */
  noteRegistered(): void {
    if (this.#state !== 'answering') this.#state = 'unasked';
  }

  /** Its first answer will then bring the registration back, without waiting for a retry. */
  noteLost(): void {
    this.#state = 'gone';
  }

  async #ask(): Promise<void> {
    try {
      let asked = 0;
      do await this.#link.ask(this.#link.compose('OPTIONS'));
      while (this.#own.hasDoubts && ++asked < MAX_REPEATS);
      const wasSilent = this.#state === 'gone' || this.#state === 'mute';
      this.#state = 'answering';
      // A server that was away may have lost its bindings.
      if (wasSilent) this.#registration.renew();
      else await this.#registration.follow();
    } catch {
      if (this.#state === 'unasked') this.#state = 'mute';
      if (this.#state !== 'answering') return;
      this.#state = 'gone';
      this.#registration.renew();
    }
  }
}
