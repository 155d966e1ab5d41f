import { EventEmitter } from 'node:events';
import type { Clock } from '../base/clock.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { isPublicAddress } from '../net/address.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import type { DriverMapping, Grant, MappingRequest } from './driver.js';
import type { RequestQueue } from './queue.js';
import type { GatewayProtocol, PortMapping, PortMappingEvents } from './types.js';

const MIN_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;

/** What a lease needs of its gateway. */
export interface LeaseOwner {
  readonly via: GatewayProtocol;
  readonly clock: Clock;
  readonly queue: RequestQueue;
  readonly logger: Logger | undefined;
  /** The external endpoint moved. */
  onMove(external: Endpoint): void;
  /** Frees the port at once, deletes the mapping, and never rejects. */
  end(): Promise<void>;
}

/** A granted mapping, kept alive by one timer. */
export class Lease extends EventEmitter<PortMappingEvents> implements PortMapping {
  readonly protocol: 'udp' | 'tcp';
  readonly via: GatewayProtocol;
  status: PortMapping['status'] = 'active';
  /** When the gateway was last asked about it. */
  askedAt: number;
  readonly #owner: LeaseOwner;
  readonly #mapping: DriverMapping;
  readonly #maxLifetime: number;
  readonly #life = new AbortController();
  #grant: Grant;
  #expiresAt = 0;
  #retryDelay = MIN_RETRY_MS;
  #cancelTimer = (): void => {};
  #refreshing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(owner: LeaseOwner, wanted: MappingRequest, mapping: DriverMapping, grant: Grant) {
    super();
    this.protocol = wanted.protocol;
    this.via = owner.via;
    this.askedAt = owner.clock.now();
    this.#owner = owner;
    this.#mapping = mapping;
    this.#maxLifetime = wanted.lifetime;
    this.#grant = grant;
    this.#scheduleRenewal();
  }

  get local(): Endpoint {
    return this.#grant.local;
  }

  get external(): Endpoint {
    return this.#grant.external;
  }

  get isPublic(): boolean {
    return isPublicAddress(this.external.address);
  }

  /** Asks for the mapping now. The outcome shows in `status` and the events. */
  refresh(): Promise<void> {
    this.askedAt = this.#owner.clock.now();
    this.#refreshing ??= this.#owner.queue
      .run((signal) => this.#mapping.request(signal), this.#life.signal)
      .finally(() => {
        this.#refreshing = undefined;
      })
      .then(
        (grant) => this.#renewed(grant),
        (error: unknown) => this.#failed(error),
      );
    return this.#refreshing;
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    this.status = 'closed';
    this.#cancelTimer();
    this.#life.abort();
    this.#closing = this.#owner.end();
    this.emit('close');
    return this.#closing;
  }

  #renewed(grant: Grant): void {
    if (this.status === 'closed') return;
    const previous = this.#grant;
    const wasLost = this.status === 'lost';
    this.#grant = grant;
    this.status = 'active';
    this.#scheduleRenewal();

    const hasMoved = !sameEndpoint(previous.external, grant.external);
    if (!hasMoved && !wasLost && sameEndpoint(previous.local, grant.local)) return;
    this.#owner.logger?.info(this.#logFields(), wasLost ? 'mapping is back' : 'mapping moved');
    if (hasMoved) this.#owner.onMove(grant.external);
    this.emit('change', grant.external, previous.external);
  }

  #failed(cause: unknown): void {
    if (this.status === 'closed') return;
    const left = this.#expiresAt - this.#owner.clock.now();
    // Silence says nothing about the mapping: many routers forward on while their daemon restarts.
    const mayStand = this.status === 'active' && codeOf(cause) === 'TIMEOUT' && left > 0;
    this.#refreshAfter(mayStand ? Math.min(this.#retryDelay, left) : this.#retryDelay);
    this.#retryDelay = Math.min(this.#retryDelay * 2, MAX_RETRY_MS);

    const fields = { ...this.#logFields(), reason: messageOf(cause) };
    this.#owner.logger?.debug(fields, 'mapping not renewed');
    if (mayStand || this.status === 'lost') return;
    this.status = 'lost';
    this.#owner.logger?.info(fields, 'mapping lost');
    this.emit(
      'lost',
      cause instanceof StunmuxError
        ? cause
        : new StunmuxError('SOCKET_FAILED', `cannot renew: ${messageOf(cause)}.`, { cause }),
    );
  }

  #scheduleRenewal(): void {
    const lifetime = Math.min(this.#grant.lifetime, this.#maxLifetime);
    this.#expiresAt = this.#owner.clock.now() + lifetime;
    this.#retryDelay = MIN_RETRY_MS;
    this.#refreshAfter(Math.max(lifetime / 2, MIN_RETRY_MS));
  }

  #refreshAfter(delay: number): void {
    this.#cancelTimer();
    this.#cancelTimer = this.#owner.clock.after(delay, () => void this.refresh());
  }

  #logFields(): object {
    const { protocol, local, external } = this;
    return { protocol, local: formatEndpoint(local), external: formatEndpoint(external) };
  }
}
