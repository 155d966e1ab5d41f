import { EventEmitter } from 'node:events';

export interface AddressChange {
  readonly address: string;
  /** False if only a port has changed. Otherwise all that was learned before is stale. */
  readonly isNewAddress: boolean;
}

/** The owner of a host's public address. Sockets report to it, and all else subscribes. */
export class PublicAddress extends EventEmitter<{ change: [AddressChange] }> {
  current: string | undefined;
  /** Where the last change led. A new socket may see an address before any sees the change. */
  #announced: string | undefined;

  constructor() {
    super();
    this.setMaxListeners(0);
  }

  /** Takes a new socket's first result. A NAT with a pool of addresses may give each another. */
  note(address: string): void {
    this.current = address;
  }

  /** Takes the news that a socket's mapping has moved. Many sockets bring one event. */
  report(address: string): void {
    if (address === this.#announced) return;
    this.current = address;
    this.#announced = address;
    this.emit('change', { address, isNewAddress: true });
  }

  /** Takes the news that the endpoint in SIP's Contact has changed, whatever media has seen. */
  reportContact(address: string, previous: string): void {
    if (address !== previous && address !== this.#announced) this.report(address);
    else this.emit('change', { address, isNewAddress: false });
  }
}
