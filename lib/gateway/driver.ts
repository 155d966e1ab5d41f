import { StunmuxError } from '../base/errors.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf } from '../net/endpoint.js';
import type { GatewayPlatform } from './platform.js';
import type { GatewayProtocol } from './types.js';

/** One protocol's way to ask. It keeps no timer or socket, and gets one call at a time. */
export interface Driver {
  readonly via: GatewayProtocol;
  /** Where the gateway announces itself, and whether it does so only after a change. */
  readonly announcements: { readonly group: Endpoint; readonly meanChange: boolean };
  /** Turns true when the gateway refuses or ignores a timed lease. */
  readonly prefersPermanentLeases?: boolean;
  /** Resolves if the gateway offers this protocol. Maps nothing. */
  probe(signal: AbortSignal): Promise<void>;
  externalAddress(signal: AbortSignal): Promise<string>;
  mapping(wanted: MappingRequest): DriverMapping;
}

/** What a driver knows of its surroundings. */
export interface GatewayLink {
  readonly platform: GatewayPlatform;
  readonly address: string;
  /** Replaces the protocol's well-known port. */
  readonly port: number | undefined;
  /** Whether a search may go to the whole network when the gateway ignores a direct one. */
  readonly mayMulticast: boolean;
  /** An answer showed that the gateway has forgotten its mappings. */
  onReset(): void;
}

export interface MappingRequest {
  readonly protocol: 'udp' | 'tcp';
  readonly port: number;
  readonly externalPort: number;
  readonly localAddress: string | undefined;
  readonly lifetime: number;
}

/** One mapping, with whatever its protocol must remember between requests. */
export interface DriverMapping {
  /** Makes the mapping, renews it or makes it again: whichever the gateway needs. */
  request(signal: AbortSignal): Promise<Grant>;
  /** Deletes whatever `request` may have made, even one that failed. */
  release(signal: AbortSignal): Promise<void>;
}

export interface Grant {
  readonly local: Endpoint;
  readonly external: Endpoint;
  /** What is left of the lease. */
  readonly lifetime: number;
}

export const PROTOCOL_NAMES = { pcp: 'PCP', natpmp: 'NAT-PMP', upnp: 'UPnP' } as const;

export function toSeconds(milliseconds: number): number {
  return Math.ceil(milliseconds / 1000);
}

/** Looked up for each request, since DHCP may give this host another address. */
export async function addressFacing({ platform, address }: GatewayLink): Promise<string> {
  const source = await platform.network.sourceAddress(endpointOf({ address, port: 9 }));
  if (source) return source;
  // Finding the route takes a socket. If none can be opened, this throws the real cause.
  await (await platform.network.open({ family: 'IPv4' }, () => {})).close();
  throw new StunmuxError('NO_GATEWAY', `no route to the gateway ${address}. Check the network.`);
}

export function refusal(link: GatewayLink, via: GatewayProtocol, reason: string): StunmuxError {
  return new StunmuxError(
    'MAPPING_REFUSED',
    `the gateway ${link.address} refused the ${PROTOCOL_NAMES[via]} request: ${reason}.`,
  );
}

export function noExternalAddress({ address }: GatewayLink): StunmuxError {
  return new StunmuxError(
    'NO_PUBLIC_ADDRESS',
    `the gateway ${address} reports no external address. Its internet link is down, ` +
      'or it is behind another NAT (double NAT) and hides its private address.',
  );
}

/** Routers without a link report `0.0.0.0` or an empty text, and call it success. */
export function requireExternalAddress(link: GatewayLink, text: string): string {
  const address = parseAddress(text);
  if (address && isHostAddress(address)) return address;
  throw noExternalAddress(link);
}

/** Refuses a "success" that no packet could use. */
export function requireUsable(link: GatewayLink, via: GatewayProtocol, grant: Grant): Grant {
  requireExternalAddress(link, grant.external.address);
  if (grant.external.port > 0 && grant.lifetime > 0) return grant;
  throw refusal(link, via, 'it reported success, but granted no port or no time');
}
