import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type Endpoint, endpointOf } from '../net/endpoint.js';
import { noLookup, type UdpPort } from '../transport/network.js';
import type { Receiver } from '../transport/packet-path.js';
import type { PreparedReply } from './prepared-reply.js';

export interface EngineBinding {
  readonly local: Endpoint;
  readonly reuseAddress: boolean;
  /** With the other workers of a cluster. */
  readonly shared: boolean;
  /** An engine that works in place may answer with this, and never call `receive`. */
  readonly prepared?: PreparedReply | undefined;
}

/**
 * What moves a server's datagrams. So that an engine may work in batches and in place, a packet is
 * valid only during `receive`, and is answered at most once: from within that call, to the address
 * that it came from, through any port of the same engine.
 */
export interface Engine {
  /** Rejects with the system's own error. */
  open(binding: EngineBinding, receive: Receiver): Promise<UdpPort>;
}

/** Rides out a pause of the garbage collector. The kernel caps it at `net.core.rmem_max`. */
export const RECEIVE_BUFFER = 1 << 20;
/** Node queues without end what a full link cannot take. A client asks again. */
const MAX_QUEUED_PACKETS = 256;

export const nodeEngine: Engine = {
  async open({ local, reuseAddress, shared }, receive) {
    const isIPv6 = local.family === 'IPv6';
    const socket = createSocket({
      type: isIPv6 ? 'udp6' : 'udp4',
      ipv6Only: isIPv6,
      reuseAddr: reuseAddress,
      recvBufferSize: RECEIVE_BUFFER,
      lookup: noLookup,
    });
    socket.on('message', (packet, { address, port }) =>
      receive(packet, { address, port, family: local.family }),
    );
    // After the bind, an error is about one datagram.
    socket.on('error', () => {});
    const listening = once(socket, 'listening');
    socket.bind({ address: local.address, port: local.port, exclusive: !shared });
    try {
      await listening;
    } catch (error) {
      socket.close();
      throw error;
    }
    let closing: Promise<void> | undefined;
    return {
      local: endpointOf(socket.address()),
      send(packet, to) {
        if (closing || socket.getSendQueueCount() >= MAX_QUEUED_PACKETS) return;
        socket.send(packet, to.port, to.address);
      },
      close: () => (closing ??= new Promise((resolve) => socket.close(resolve))),
    };
  },
};
