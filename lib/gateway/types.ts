import type { EventEmitter } from 'node:events';
import type { StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import type { Endpoint } from '../net/endpoint.js';

/** How a gateway is asked for mappings. */
export type GatewayProtocol = 'pcp' | 'natpmp' | 'upnp';

export interface GatewayOptions {
  /** `IP`, or `IP:PORT` if it listens on neither 5351 nor 1900. The default route's if left out. */
  readonly gateway?: string | undefined;
  /** The best protocol that answers if left out. */
  readonly via?: GatewayProtocol | undefined;
  /** For the search, and for each later request. 3 s by default. */
  readonly timeout?: number | undefined;
  /** How often to make sure that the gateway still has the mappings. 15 s by default. */
  readonly checkInterval?: number | undefined;
  /** Ends the search. It has no effect on a gateway that was found. */
  readonly signal?: AbortSignal | undefined;
  readonly logger?: Logger | undefined;
}

export interface MapOptions {
  /** The port on this host. */
  readonly port: number;
  readonly protocol: 'udp' | 'tcp';
  /** The port to ask for, `port` by default. The gateway may grant another. */
  readonly externalPort?: number | undefined;
  /** Which address of this host gets the packets. The one that faces the gateway by default. */
  readonly localAddress?: string | undefined;
  /** The lease to ask for, and so how long a mapping outlives a crash. 10 min by default. */
  readonly lifetime?: number | undefined;
  /** Ends the wait. It has no effect on a mapping that was made. */
  readonly signal?: AbortSignal | undefined;
}

export interface PortMappingEvents {
  /** The external endpoint moved, or a lost mapping is back. */
  change: [external: Endpoint, previous: Endpoint];
  /** The gateway refused to keep the mapping, or was silent until it ran out. Retries go on. */
  lost: [error: StunmuxError];
  close: [];
}

/** A port that is held open on the gateway until `close`. */
export interface PortMapping extends EventEmitter<PortMappingEvents> {
  readonly protocol: 'udp' | 'tcp';
  readonly via: GatewayProtocol;
  /** Where on this host the packets arrive. */
  readonly local: Endpoint;
  /** What the gateway last granted. */
  readonly external: Endpoint;
  /** False if `external` is a private or CGNAT address: another NAT lies beyond the gateway. */
  readonly isPublic: boolean;
  readonly status: 'active' | 'lost' | 'closed';
  /** Deletes the mapping. Never rejects: a deletion that fails is logged as a warning. */
  close(): Promise<void>;
}

export interface GatewayEvents {
  /** The external address changed. */
  change: [address: string, previous: string];
  /** A mapping was made. Its own events tell the rest. */
  mapping: [mapping: PortMapping];
}

/** A router that has answered one of the port mapping protocols. */
export interface Gateway extends EventEmitter<GatewayEvents> {
  /** Its address on this network. */
  readonly address: string;
  readonly via: GatewayProtocol;
  /** Those that were made and are not closed, lost ones included. */
  readonly mappings: readonly PortMapping[];
  /** Asks for its address on the other side, which is not public behind a second NAT. */
  externalAddress(options?: { readonly signal?: AbortSignal | undefined }): Promise<string>;
  map(options: MapOptions): Promise<PortMapping>;
  /** Deletes its mappings too, and gives up on those left after `timeout`, 10 s by default. */
  close(options?: { readonly timeout?: number | undefined }): Promise<void>;
}
