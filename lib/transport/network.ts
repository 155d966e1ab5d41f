import type { Socket, SocketOptions } from 'node:dgram';
import { isIP } from 'node:net';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { DgramAsPromised } from 'dgram-as-promised';
import { codeOf, messageOf, OUT_OF_DESCRIPTORS, StunmuxError } from '../base/errors.js';
import { addressClass } from '../net/address.js';
import {
  ANY_ADDRESS,
  type Endpoint,
  endpointOf,
  type Family,
  formatEndpoint,
} from '../net/endpoint.js';
import { type Connect, connectSocket } from './connection.js';
import { type PacketSender, type Receiver, SocketSender } from './packet-path.js';

export interface Binding {
  readonly family: Family;
  /** All interfaces if left out. */
  readonly address?: string | undefined;
  /** Any free port if left out. */
  readonly port?: number | undefined;
  readonly reuseAddress?: boolean | undefined;
}

/** A UDP socket that the library owns. */
export interface UdpPort extends PacketSender {
  readonly local: Endpoint;
  /** `onSent` tells that the kernel has the packet, so that `close` no longer drops it. */
  send(
    packet: Uint8Array,
    to: Endpoint,
    onError?: (error: Error) => void,
    onSent?: () => void,
  ): void;
  /** Safe to call twice. */
  close(): Promise<void>;
}

/** Where sockets come from: the kernel, or a simulated NAT in tests. */
export interface Network {
  open(binding: Binding, receive: Receiver): Promise<UdpPort>;
  readonly connect: Connect;
  sourceAddress(destination: Endpoint): Promise<string | undefined>;
  /** The addresses of this host. */
  interfaces(): NetworkInterfaceInfo[];
}

const SOCKET_TYPES = { IPv4: 'udp4', IPv6: 'udp6' } as const;

/** Our packets all go to IP addresses. Node's own look-up would cost each a test and a tick. */
export const noLookup: SocketOptions['lookup'] = (address, _, found) => found(null, address, 0);

/** A bound node:dgram socket. If that fails, the error says why and what to do. */
export async function bindSocket(binding: Binding): Promise<Socket> {
  const { family, address = ANY_ADDRESS[family], port = 0, reuseAddress = false } = binding;
  const owner = DgramAsPromised.createSocket({
    type: SOCKET_TYPES[family],
    ipv6Only: family === 'IPv6',
    reuseAddr: reuseAddress,
    ...(isIP(address) && { lookup: noLookup }),
  });
  try {
    await owner.bind({ address, port, exclusive: true });
  } catch (cause) {
    owner.socket.close();
    throw bindError(`UDP ${formatEndpoint({ address, port })}`, cause);
  }
  // The wrapper's own receiving has no queue, and loses packets.
  return owner.socket;
}

/** The address of ours that packets to an endpoint leave from; none if there is no route. */
export function sourceAddress({ address, port, family }: Endpoint): Promise<string | undefined> {
  const { socket } = DgramAsPromised.createSocket(SOCKET_TYPES[family]);
  // Connecting a UDP socket makes the kernel choose a route, and sends nothing.
  return new Promise<string | undefined>((resolve) => {
    socket.once('error', () => resolve(undefined));
    socket.connect(port, address, (error?: Error) =>
      resolve(error ? undefined : socket.address().address),
    );
  })
    .catch(() => undefined)
    .finally(() => socket.close());
}

export const systemNetwork: Network = {
  async open(binding, receive) {
    const socket = await bindSocket(binding);
    socket.on('message', (packet, from) => receive(packet, endpointOf(from)));
    // Some systems report an ICMP error as a failed read. To us it is one more lost packet.
    socket.on('error', () => {});
    const sender = new SocketSender(socket, { ignoresErrorEvents: true });
    let closing: Promise<void> | undefined;
    return {
      local: endpointOf(socket.address()),
      send: (packet, to, onError, onSent) => sender.send(packet, to, onError, onSent),
      close: () => (closing ??= new Promise((resolve) => socket.close(resolve))),
    };
  },
  connect: connectSocket,
  sourceAddress,
  interfaces: () => Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []),
};

/** The likeliest address of ours, for as long as no peer is known. */
export function mainAddress(network: Network, family: Family): string {
  const usable = network
    .interfaces()
    .filter((found) => found.family === family && !found.internal)
    .find(({ address }) => addressClass(address) !== 'link-local');
  return usable?.address ?? (family === 'IPv4' ? '127.0.0.1' : '::1');
}

const BIND_FAILURES: Record<string, string> = {
  EADDRINUSE: 'another program is using that port. Stop it, or choose another port',
  EADDRNOTAVAIL: 'this host has no such address',
  EAFNOSUPPORT: 'this host has that IP version turned off',
  EMFILE: OUT_OF_DESCRIPTORS,
  EACCES: 'permission denied. Ports below 1024 need root or CAP_NET_BIND_SERVICE',
};

/** Explains why `what`, such as `UDP 0.0.0.0:3478`, could not be bound. */
export function bindError(what: string, cause: unknown): StunmuxError {
  const code = codeOf(cause) ?? '';
  return new StunmuxError(
    code === 'EADDRINUSE' ? 'ADDRESS_IN_USE' : 'SOCKET_FAILED',
    `cannot open ${what}: ${BIND_FAILURES[code] ?? messageOf(cause)}.`,
    { cause },
  );
}
