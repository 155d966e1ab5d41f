import { type Endpoint, endpointOf } from '../net/endpoint.js';
import { type HttpClient, systemHttp } from '../transport/http.js';
import { bindSocket } from '../transport/network.js';
import type { Receiver } from '../transport/packet-path.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { defaultGateway } from './default-route.js';

/** What port mapping needs of the world, beyond plain UDP and time. */
export interface GatewayPlatform extends Pick<Platform, 'clock' | 'network'> {
  readonly http: HttpClient;
  /** From 0 up to 1. */
  random(): number;
  defaultGateway(signal: AbortSignal | undefined): Promise<string>;
  /** Hears a multicast group on the interface that has `localAddress`. */
  join(group: Endpoint, localAddress: string, receive: Receiver): Promise<Membership>;
}

export interface Membership {
  close(): Promise<void>;
}

export const systemGatewayPlatform: GatewayPlatform = {
  ...systemPlatform,
  http: systemHttp,
  random: Math.random,
  defaultGateway,

  async join(group, localAddress, receive) {
    // Bound to the group, it takes no unicast packet from another program. Windows forbids that.
    const address = process.platform === 'win32' ? localAddress : group.address;
    const socket = await bindSocket({ ...group, address, reuseAddress: true });
    socket.on('message', (packet, from) => receive(packet, endpointOf(from)));
    socket.on('error', () => {});
    try {
      socket.addMembership(group.address, localAddress);
    } catch (error) {
      socket.close();
      throw error;
    }
    return { close: () => new Promise((resolve) => socket.close(resolve)) };
  },
};
