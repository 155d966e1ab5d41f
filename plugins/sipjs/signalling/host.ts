import type { Socket } from 'node:dgram';
import { networkInterfaces } from 'node:os';
import {
  addressClass,
  bindSocket,
  type Endpoint,
  type Family,
  type HostPort,
  locate,
  sourceAddress,
} from '../../../lib/index.js';
import { SIP_PORT } from '../../../lib/sip/fields.js';

/** All that the signalling knows of the machine it runs on. Tests pass a simulated one. */
export interface Host {
  bind(local: Endpoint): Promise<Socket>;
  locate(hop: HostPort, family: Family, signal: AbortSignal): Promise<Endpoint[]>;
  /** The address of ours that packets to `peer` leave from; none if there is no route. */
  sourceAddress(peer: Endpoint): Promise<string | undefined>;
  /** The likeliest address of ours, for as long as no peer is known. */
  mainAddress(family: Family): string;
}

const LOOPBACK = { IPv4: '127.0.0.1', IPv6: '::1' } as const;

export const systemHost: Host = {
  bind: bindSocket,
  locate: (hop, family, signal) =>
    locate(hop, { service: '_sip._udp', defaultPort: SIP_PORT, family, signal }),

  sourceAddress,
  mainAddress(family) {
    const usable = Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      .filter((found) => found.family === family && !found.internal)
      .find(({ address }) => addressClass(address) !== 'link-local');
    return usable?.address ?? LOOPBACK[family];
  },
};

/** Resolves with the error, if there is one. Without a callback, it would be an `error` event. */
export function sendOn(socket: Socket, packet: string, to: Endpoint): Promise<Error | undefined> {
  return new Promise((resolve) => {
    try {
      socket.send(Buffer.from(packet), to.port, to.address, (error) => resolve(error ?? undefined));
    } catch (error) {
      resolve(error as Error);
    }
  });
}
