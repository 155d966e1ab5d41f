import type { Endpoint } from '../net/endpoint.js';
import type { PacketPath, PacketSender, Receiver } from '../transport/packet-path.js';

/** Says whether it took the packet, which then goes no further. */
export type Claim = (packet: Buffer, from: Endpoint) => boolean;

/** A path that media shares with TURN and ICE, which take their own packets first. */
export interface SharedPath extends PacketPath {
  /** Returns the way to stop. */
  claim(claim: Claim): () => void;
  /** On a relay: lets a peer's packets in before we have sent to it. */
  permit?(peer: { readonly address: string }): void;
}

/** The receiving half of a `SharedPath`. Its owner feeds it. */
export class Demultiplexer implements SharedPath {
  readonly send: PacketSender['send'];
  // Replaced on each change, so that a receiver may leave in the middle of a packet.
  #claims: readonly Claim[] = [];
  #receivers: readonly Receiver[] = [];

  constructor(send: PacketSender['send']) {
    this.send = send;
  }

  get isUsed(): boolean {
    return this.#claims.length + this.#receivers.length > 0;
  }

  claim(claim: Claim): () => void {
    this.#claims = [...this.#claims, claim];
    return () => {
      this.#claims = this.#claims.filter((other) => other !== claim);
    };
  }

  listen(receive: Receiver): () => void {
    this.#receivers = [...this.#receivers, receive];
    return () => {
      this.#receivers = this.#receivers.filter((other) => other !== receive);
    };
  }

  /** Says whether a claim took the packet. */
  offer(packet: Buffer, from: Endpoint): boolean {
    for (const claim of this.#claims) if (claim(packet, from)) return true;
    return false;
  }

  deliver(packet: Buffer, from: Endpoint): void {
    for (const receive of this.#receivers) receive(packet, from);
  }
}
