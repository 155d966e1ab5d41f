import type { Socket } from 'node:dgram';
import type { Endpoint } from '../net/endpoint.js';

export type Receiver = (packet: Buffer, from: Endpoint) => void;

/** A way to send datagrams. Whoever owns the socket hands the received ones in. */
export interface PacketSender {
  /** Never throws: a packet that cannot be sent is reported to `onError`, or else lost. */
  send(packet: Uint8Array, to: Endpoint, onError?: (error: Error) => void): void;
}

/** A way to exchange datagrams: a socket, a TURN allocation, ICE's selected pair, or SRTP on one. */
export interface PacketPath extends PacketSender {
  /** Hands every packet that arrives to `receive`. Returns the way to stop. */
  listen(receive: Receiver): () => void;
}

/** Sends on a node:dgram socket, ours or borrowed, without ever raising `error` on it. */
export class SocketSender implements PacketSender {
  readonly #socket: Socket;
  readonly #isIPv6: boolean;
  readonly #ignoresErrorEvents: boolean;

  constructor(socket: Socket, { ignoresErrorEvents = false } = {}) {
    this.#socket = socket;
    this.#ignoresErrorEvents = ignoresErrorEvents;
    this.#isIPv6 = isIPv6Socket(socket);
  }

  send(
    packet: Uint8Array,
    to: Endpoint,
    onError?: (error: Error) => void,
    onSent?: () => void,
  ): void {
    const address = this.#isIPv6 && to.family === 'IPv4' ? `::ffff:${to.address}` : to.address;
    // Without a callback, Node may report a failure as an `error` event. With one, it spends a tick.
    const needsCallback = onError || onSent || !this.#ignoresErrorEvents;
    const sent = needsCallback
      ? (error: Error | null): void => (error ? onError?.(error) : onSent?.())
      : undefined;
    try {
      this.#socket.send(packet, to.port, address, sent);
    } catch (error) {
      // Port 0, a closed socket and a connected one all throw at once.
      if (this.#isConnectedTo(address, to.port)) this.#socket.send(packet, sent);
      else onError?.(error as Error);
    }
  }

  #isConnectedTo(address: string, port: number): boolean {
    try {
      const peer = this.#socket.remoteAddress();
      return peer.address === address && peer.port === port;
    } catch {
      return false;
    }
  }
}

/** Unlike `address()`, this works before the socket is bound. */
export function isIPv6Socket(socket: Socket): boolean {
  return (socket as Socket & { type?: string }).type === 'udp6';
}
