import { isPublicAddress } from '../../net/address.js';
import type { NatMonitor } from '../nat-monitor.js';

/** What the signalling knows of the peer, apart from its SDP. */
export interface PeerHints {
  /** The address that we dialled, which is all that a first offer knows of the peer. */
  readonly dialled?: string | undefined;
  /** The address that an incoming call's first SIP message came from. */
  readonly calledFrom?: string | undefined;
}

/** On which side of the NAT a call's peer is. */
export class PeerLocation {
  /** The address of ours that the peer reaches without the NAT, if any. */
  directAddress: string | undefined;
  /** A caller's NAT, which its media comes from whatever private address its SDP names. */
  natAddress: string | undefined;
  readonly #nat: NatMonitor;
  #address: string | undefined;

  constructor(nat: NatMonitor, { dialled, calledFrom }: PeerHints) {
    const isOutside =
      calledFrom && isPublicAddress(calledFrom) && calledFrom !== nat.outsideAddress;
    this.#nat = nat;
    this.natAddress = isOutside ? calledFrom : undefined;
    this.update(dialled);
  }

  /** False once the peer is known to be where a relay on the internet cannot send. */
  get isReachableByRelay(): boolean {
    const address = this.natAddress ?? this.#address;
    if (this.directAddress) return false;
    // Where even our outside is private, so is the relay.
    return !address || isPublicAddress(address) || !isPublicAddress(this.#nat.outsideAddress);
  }

  /** Takes the address in the peer's SDP, or judges the last one again. */
  update(address = this.#address): void {
    if (!address) return;
    this.#address = address;
    // Then the call came from a PBX, which may yet join us to a phone on our own LAN.
    if (isPublicAddress(address)) this.natAddress = undefined;
    // A caller behind another NAT may well use the same private addresses as our LAN.
    this.directAddress = this.natAddress ? undefined : this.#nat.directAddressFor(address);
  }
}
