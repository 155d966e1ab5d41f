import { invalidArgument } from '../base/errors.js';
import { requireAddress } from '../net/address.js';
import { requirePort } from '../net/endpoint.js';
import type { BoundSocket, OpenSocket } from './types.js';

/** Checks a socket's description, or makes one of the socket itself. */
export function boundSocketOf(socket: BoundSocket | OpenSocket): BoundSocket {
  const {
    address,
    port,
    protocol = 'udp',
    ipv6Only,
  } = isOpen(socket) ? describe(socket) : { ...socket };
  if (protocol !== 'udp' && protocol !== 'tcp') throw invalidArgument('protocol is udp or tcp.');
  return { address: requireAddress(address), port: requirePort('port', port), protocol, ipv6Only };
}

function isOpen(socket: BoundSocket | OpenSocket): socket is OpenSocket {
  return typeof socket?.address === 'function';
}

function describe(socket: OpenSocket): BoundSocket {
  try {
    const bound = socket.address();
    if (typeof bound === 'object' && bound?.port) {
      return { ...bound, protocol: 'send' in socket ? 'udp' : 'tcp' };
    }
  } catch {
    // Where a server gives null, a UDP socket throws.
  }
  throw invalidArgument('bind the socket to an IP address and port before subscribing.');
}
