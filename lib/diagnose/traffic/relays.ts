import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { mix } from '../../pcap/ip.js';
import type { Packet } from '../../pcap/packet-decoder.js';
import { asBuffer } from '../../wire/header.js';
import type { StunMessage } from '../../wire/message.js';
import {
  CHANNEL_HEADER_LENGTH,
  channelDataLength,
  channelOf,
} from '../../wire/turn/channel-data.js';
import { TURN_METHODS, turnAttributes } from '../../wire/turn/messages.js';
import type { Socket } from '../address.js';
import { pathKey } from './hosts.js';

const LIMITS = { capacity: 8192, lifetime: Number.POSITIVE_INFINITY };

/** Takes packets out of TURN, and addresses them as they travel between the relay and the peer. */
export class Relays {
  /** By the client's and the server's endpoints. */
  readonly #relayed: ExpiringMap<Socket>;
  /** The peers, by the same and the channel. */
  readonly #channels: ExpiringMap<Socket>;

  constructor(clock: Pick<Clock, 'now'>) {
    this.#relayed = new ExpiringMap(clock, LIMITS);
    this.#channels = new ExpiringMap(clock, LIMITS);
  }

  /** Learns from a TURN message, and returns the packet in it, if any. */
  addStun(packet: Packet, message: StunMessage): Packet | undefined {
    if (typeof message.method !== 'number') return undefined;
    const { relayed, peer, channelNumber, data } = turnAttributes(message);
    const [forth, back] = keysOf(packet);
    if (relayed) this.#relayed.set(back, relayed);
    if (peer && channelNumber) this.#channels.set(`${forth} ${channelNumber}`, peer);
    if (!peer || !data) return undefined;
    const inner = { ...packet, payload: asBuffer(data), length: data.length };
    return this.#readdress(inner, peer, message.method === TURN_METHODS.Send);
  }

  unwrapChannelData(packet: Packet): Packet | undefined {
    const channel = channelOf(packet.payload);
    const [forth, back] = keysOf(packet);
    const to = this.#channels.get(`${forth} ${channel}`);
    const peer = to ?? this.#channels.get(`${back} ${channel}`);
    if (!peer) return undefined;
    const end = channelDataLength(packet.payload);
    const payload = packet.payload.subarray(CHANNEL_HEADER_LENGTH, end);
    const inner = { ...packet, payload, length: end - CHANNEL_HEADER_LENGTH };
    return this.#readdress(inner, peer, to !== undefined);
  }

  #readdress(packet: Packet, peer: Socket, isFromClient: boolean): Packet {
    const [sender, receiver] = socketsOf(packet);
    const [client, server] = isFromClient ? [sender, receiver] : [receiver, sender];
    const own = this.#relayed.get(pathKey(client, server)) ?? client;
    const [from, to] = isFromClient ? [own, peer] : [peer, own];
    return {
      ...packet,
      source: from.address,
      sourcePort: from.port,
      destination: to.address,
      destinationPort: to.port,
      hash: mix(packet.hash, peer.port),
    };
  }
}

function socketsOf(packet: Packet): [Socket, Socket] {
  return [
    { address: packet.source, port: packet.sourcePort },
    { address: packet.destination, port: packet.destinationPort },
  ];
}

function keysOf(packet: Packet): [forth: string, back: string] {
  const [source, destination] = socketsOf(packet);
  return [pathKey(source, destination), pathKey(destination, source)];
}
