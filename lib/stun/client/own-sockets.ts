import { onAbort } from '../../base/abort.js';
import { optionalAddress } from '../../net/address.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { Binding, UdpPort } from '../../transport/network.js';
import { type Platform, systemPlatform } from '../../transport/platform.js';
import { isStun } from '../../wire/header.js';
import { StunAgent } from '../agent.js';
import type { Responder } from '../responder.js';
import { type Protocol, parseServers, type StunServer } from '../server-name.js';
import { Transactions } from '../transactions.js';
import type { BindingResult } from './binding-exchange.js';
import { askAny, type RequestOptions, type Route } from './request.js';
import { openStream, type StreamOptions } from './stream.js';

export interface ClientOptions extends RequestOptions, StreamOptions {
  /** For servers whose text does not say; `udp` by default. */
  readonly protocol?: Protocol | undefined;
}

/**
 * Asks a server over a socket of its own, by UDP, TCP or TLS. That socket is closed afterwards, so
 * its port says nothing about any other: use `attach` for the one that carries a call.
 */
export async function lookupEndpoint(
  servers: StunServer | readonly StunServer[],
  options: ClientOptions = {},
): Promise<BindingResult> {
  const names = parseServers(servers, options.protocol);
  return askAny(ownSockets(systemPlatform, options), names, options);
}

/** A route that opens a socket for each endpoint that it talks to. */
export function ownSockets(platform: Platform, options: StreamOptions): Route {
  const { clock } = platform;
  const address = optionalAddress('localAddress', options.localAddress);
  return {
    platform,
    familyFor: () => undefined,
    async reach(endpoint: Endpoint, server, signal) {
      if (server.protocol !== 'udp') {
        return openStream(platform, endpoint, server, { ...options, signal });
      }
      const binding = { family: endpoint.family, address };
      const { agent, socket } = await openAgent(platform, binding, new Transactions(clock));
      onAbort(signal, () => void socket.close());
      return agent;
    },
  };
}

/** An agent on a new UDP socket. */
export async function openAgent(
  { network }: Platform,
  binding: Binding,
  transactions: Transactions,
  responder?: Responder,
): Promise<{ agent: StunAgent; socket: UdpPort }> {
  let agent: StunAgent | undefined;
  const socket = await network.open(binding, (packet, from) => {
    if (isStun(packet)) agent?.receive(packet, from);
  });
  agent = new StunAgent(socket, { transactions, responder });
  return { agent, socket };
}
