import type { EventEmitter } from 'node:events';
import type { StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import type { Gateway, GatewayOptions } from '../gateway/types.js';
import type { AddressClass } from '../net/address.js';
import type { Endpoint, Family } from '../net/endpoint.js';
import type { Attachment } from '../stun/attachment.js';
import type { StunServer } from '../stun/server-name.js';
import type { StunStats } from '../stun/stats.js';

type OneOrMore<T> = T | readonly T[] | undefined;

export interface TrackerOptions {
  /** STUN servers. None is asked if left out. */
  readonly servers?: OneOrMore<StunServer>;
  /** Asks the servers on this bound socket, and so learns its public port too. */
  readonly attachment?: Attachment | undefined;
  /** URLs that return the caller's address as plain text. Each votes as a server does. */
  readonly http?: OneOrMore<string>;
  readonly manual?: OneOrMore<ManualAddress>;
  /**
   * A gateway of yours, whose mappings are then listed; a router's IP address; how to find one; or
   * false for none. The default route's if left out.
   */
  readonly gateway?:
    | Gateway
    | string
    | Pick<GatewayOptions, 'gateway' | 'via'>
    | boolean
    | undefined;
  /** False leaves this host's own addresses out. */
  readonly interfaces?: boolean | undefined;
  readonly sources?: readonly AddressSource[] | undefined;
  /** Both if left out. */
  readonly family?: Family | undefined;
  /** Lets a private, loopback or CGNAT address that a server or URL reports be the best. */
  readonly allowPrivate?: boolean | undefined;
  /** Between polls of the servers, the URLs and the gateway. 30 s by default. */
  readonly interval?: number | undefined;
  /** Between scans of the interfaces. 15 s by default. */
  readonly scanInterval?: number | undefined;
  /** Between look-ups of a manual name. 7 min by default. */
  readonly dnsInterval?: number | undefined;
  /** For each answer. 5 s by default, and 3 s for the gateway's. */
  readonly timeout?: number | undefined;
  /** How long an answer stays valid once its source is silent. 60 min by default. */
  readonly expiry?: number | undefined;
  /** Closes the tracker. */
  readonly signal?: AbortSignal | undefined;
  readonly logger?: Logger | undefined;
}

/**
 * `IP:PORT`, `[IPv6]:PORT`, `NAME:PORT` or `AUTO:PORT`, forwarded to the same port of this host
 * unless `localPort` says otherwise. All but `AUTO` may come without a port.
 */
export type ManualAddress =
  string | { readonly external: string; readonly localPort?: number | undefined };

export interface TrackedAddress {
  readonly address: string;
  readonly family: Family;
  /** Undefined where only the address is known. */
  readonly port: number | undefined;
  readonly class: AddressClass;
  /** `interface`, `stun`, `gateway`, `manual`, `dns`, `http`, or the name of a source of yours. */
  readonly source: string;
  /** An IPv6 address that holds the MAC address, and so marks this host on every network. */
  readonly identifying: boolean;
}

/** A socket of this host, as `socket.address()` gives it. */
export interface BoundSocket {
  readonly address: string;
  readonly port: number;
  /** `udp` by default. */
  readonly protocol?: 'udp' | 'tcp' | undefined;
  /** Says that a socket bound to `::` takes no IPv4. */
  readonly ipv6Only?: boolean | undefined;
}

/** A bound UDP socket, or a listening TCP server. */
export interface OpenSocket {
  address(): Pick<BoundSocket, 'address' | 'port'> | string | null;
}

/** An address that a source knows of. */
export interface Finding {
  readonly address: string;
  readonly port?: number | undefined;
  /** The sockets that `port` leads to: those that match all that is given. By default, its own. */
  readonly local?: Partial<Pick<BoundSocket, 'address' | 'port' | 'protocol'>> | undefined;
  /** The name of the source by default. */
  readonly source?: string | undefined;
  /** Lists the address, but keeps it from being the best. */
  readonly disputed?: boolean | undefined;
}

export interface AddressSink {
  /** Replaces all that the source has reported. */
  report(findings: readonly Finding[]): void;
  /** Says why the source is failing, or with `undefined` that it works again. */
  setFailure(error: unknown): void;
}

export interface AddressSource {
  /** The `source` of its addresses. */
  readonly name: string;
  /** Settles once the first poll is over. Reports may go on until `stop`. */
  start(sink: AddressSink): void | Promise<void>;
  stop?(): void | Promise<void>;
}

export interface ServerStatus {
  readonly host: string;
  /** As it was named, or else as DNS gave it. */
  readonly port: number;
  readonly family: Family;
  readonly interval: number;
  /** How often one poll repeats an unanswered request. */
  readonly retries: number;
  readonly status: 'INIT' | 'OK' | 'FAIL';
  /** Its last answer, until that expires or is known to be out of date. */
  readonly mapped: Endpoint | undefined;
  /** Why the last poll failed. */
  readonly error: StunmuxError | undefined;
}

export type AddressListener = (event: 'add' | 'remove', address: TrackedAddress) => void;

export interface Subscription {
  readonly addresses: readonly TrackedAddress[];
  close(): void;
}

export interface TrackerEvents {
  add: [address: TrackedAddress];
  remove: [address: TrackedAddress];
  /** A family's best public address is new, or gone. */
  change: [best: string | undefined, previous: string | undefined, family: Family];
  /** A source is failing. Emitted once; it goes on trying. */
  failure: [error: StunmuxError, source: string];
  recovery: [source: string];
}

/** The addresses of this host, kept up to date until `close`. */
export interface Tracker extends EventEmitter<TrackerEvents> {
  /** Resolves once every source has had its first poll, or at `close`. Never rejects. */
  readonly ready: Promise<void>;
  readonly addresses: readonly TrackedAddress[];
  readonly servers: readonly ServerStatus[];
  /** Of the tracker's own UDP sockets. An attachment of yours keeps its own count. */
  readonly stats: StunStats;
  /** The public address to advertise, IPv4 unless asked or tracked otherwise. */
  best(family?: Family): string | undefined;
  /** Calls `listener` at once for each address of that socket, and then at each change. */
  subscribe(socket: BoundSocket | OpenSocket, listener: AddressListener): Subscription;
  /** Adds a manual address, such as one that a peer reports. Returns the way to remove it. */
  add(address: ManualAddress): () => void;
  /** Leaves no timer or socket, and takes 5 s at most. An attachment or gateway of yours stays open. */
  close(): Promise<void>;
}
