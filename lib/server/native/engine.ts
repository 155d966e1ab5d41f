import type { Endpoint, Family } from '../../net/endpoint.js';
import type { UdpPort } from '../../transport/network.js';
import type { Receiver } from '../../transport/packet-path.js';
import { setUint16, uint16At, uint32At } from '../../wire/header.js';
import { formatIPv4, formatIPv6 } from '../../wire/values/address-bytes.js';
import { type Engine, type EngineBinding, RECEIVE_BUFFER } from '../engine.js';
import { type Addon, loadAddon, type SocketOwner } from './addon.js';

// The layout of `Slot` in datagrams.c, in bytes. The peer is a sockaddr_in or a sockaddr_in6.
const LENGTH = 0;
const SENDER = 4;
const PEER_PORT = 10;
const PEER_IPV4 = 12;
const PEER_IPV6 = 16;
const DATA = 64;
const SLOT_SIZE = DATA + 65_536;
const SLOTS = 64;

const NO_SLOT = -1;

/** Answers a batch of datagrams for each system call, where node:dgram makes two for each. */
export class NativeEngine implements Engine {
  readonly #addon: Addon = loadAddon();
  /** Only the pages that datagrams reach take up memory. */
  readonly #memory = new ArrayBuffer(SLOTS * SLOT_SIZE);
  readonly #bytes = Buffer.from(this.#memory);
  readonly #view = new DataView(this.#memory);
  readonly #words = new Int32Array(this.#memory);
  /** Where the slot starts whose datagram is being answered. */
  #slot = NO_SLOT;

  async open(options: EngineBinding, receive: Receiver): Promise<UdpPort> {
    const { local, reuseAddress, shared } = options;
    const { address, port, family } = local;
    const owner: SocketOwner = {
      onBatch: (count) => this.#deliver(count, fd, options, receive),
      onClose: () => {},
    };
    const binding = { address, port, isIPv6: family === 'IPv6', receiveBuffer: RECEIVE_BUFFER };
    const fd: number = this.#addon.open(
      this.#memory,
      { ...binding, reuseAddress, reusePort: shared },
      owner,
    );
    let closing: Promise<void> | undefined;
    return {
      local,
      send: (packet, to) => {
        if (!closing) this.#answer(fd, packet, to.port);
      },
      close: () =>
        (closing ??= new Promise((resolve) => {
          owner.onClose = () => resolve();
          this.#addon.close(owner);
        })),
    };
  }

  #deliver(count: number, fd: number, { local, prepared }: EngineBinding, receive: Receiver): void {
    const view = this.#view;
    const address = local.family === 'IPv4' ? PEER_IPV4 : PEER_IPV6;
    for (let slot = 0; slot < count * SLOT_SIZE; slot += SLOT_SIZE) {
      const start = slot + DATA;
      const length = this.#words[(slot + LENGTH) >> 2] ?? 0;
      const port = view.getUint16(slot + PEER_PORT);
      const replyLength = prepared?.overwrite(view, start, length, slot + address, port);
      if (replyLength) {
        this.#markAnswered(slot, replyLength, fd);
        continue;
      }
      this.#slot = slot;
      receive(this.#bytes.subarray(start, start + length), this.#peerAt(slot, local.family));
    }
    this.#slot = NO_SLOT;
  }

  #peerAt(slot: number, family: Family): Endpoint {
    const bytes = this.#bytes;
    const address =
      family === 'IPv4'
        ? formatIPv4(uint32At(bytes, slot + PEER_IPV4))
        : formatIPv6(groupsAt(bytes, slot + PEER_IPV6));
    return { address, port: uint16At(bytes, slot + PEER_PORT), family };
  }

  /** The slot keeps the sender's address, so an answer cannot go to any other. */
  #answer(fd: number, packet: Uint8Array, port: number): void {
    const slot = this.#slot;
    if (slot === NO_SLOT || packet.length > SLOT_SIZE - DATA) return;
    this.#bytes.set(packet, slot + DATA);
    setUint16(this.#bytes, slot + PEER_PORT, port);
    this.#markAnswered(slot, packet.length, fd);
  }

  #markAnswered(slot: number, length: number, fd: number): void {
    this.#words[(slot + LENGTH) >> 2] = length;
    this.#words[(slot + SENDER) >> 2] = fd;
  }
}

function groupsAt(bytes: Uint8Array, start: number): number[] {
  const groups: number[] = [];
  for (let at = start; at < start + 16; at += 2) groups.push(uint16At(bytes, at));
  return groups;
}
