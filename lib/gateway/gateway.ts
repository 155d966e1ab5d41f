import { EventEmitter } from 'node:events';
import { throwIfAborted, withScope } from '../base/abort.js';
import { waitAtMost } from '../base/clock.js';
import { formatDuration, requireDuration } from '../base/duration.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { addressClass } from '../net/address.js';
import {
  addressFacing,
  type Driver,
  type DriverMapping,
  type GatewayLink,
  type Grant,
  PROTOCOL_NAMES,
} from './driver.js';
import { Lease, type LeaseOwner } from './lease.js';
import { mappingRequestOf, type Settings } from './options.js';
import type { Membership } from './platform.js';
import { RequestQueue } from './queue.js';
import type { Gateway, GatewayEvents, GatewayProtocol, MapOptions, PortMapping } from './types.js';
import { type Scope, Watch } from './watch.js';

/** A restart takes all mappings at once, so a routine check need only ask about a few. */
const SAMPLE_SIZE = 4;
export const MAX_MAPPINGS = 4096;
const CLOSE_TIMEOUT_MS = 10_000;
/** RFC 6886 §3.7: so that not every host on the LAN asks at once. */
const MAX_RESTART_DELAY_MS = 5000;

/** Holds the leases on one gateway, and watches for the restarts that would undo them. */
export class OpenGateway extends EventEmitter<GatewayEvents> implements Gateway {
  readonly address: string;
  readonly via: GatewayProtocol;
  readonly #link: GatewayLink;
  readonly #driver: Driver;
  readonly #logger: Logger | undefined;
  readonly #queue: RequestQueue;
  readonly #watch: Watch;
  readonly #life = new AbortController();
  /** By protocol and local endpoint. A port that is still being asked for has no lease yet. */
  readonly #ports = new Map<string, Lease | undefined>();
  #announcements: Membership | undefined;
  #externalAddress: string | undefined;
  #closesWithMapping = false;
  #closing: Promise<void> | undefined;

  constructor(link: GatewayLink, driver: Driver, { timeout, checkInterval, logger }: Settings) {
    super();
    this.address = link.address;
    this.via = driver.via;
    this.#link = link;
    this.#driver = driver;
    this.#logger = logger;
    const { clock } = link.platform;
    this.#queue = new RequestQueue(clock, timeout, () => this.#silence(timeout));
    this.#watch = new Watch(clock, checkInterval, (scope) => this.#check(scope));
    link.onReset = () => this.#checkAfterRestart('all');
  }

  get mappings(): Lease[] {
    return [...this.#ports.values()].filter((lease) => lease !== undefined);
  }

  /** Announcements prove nothing, as anyone can forge them. They only bring a check forward. */
  async listenForAnnouncements(): Promise<void> {
    const { group, meanChange } = this.#driver.announcements;
    try {
      const local = await addressFacing(this.#link);
      this.#announcements = await this.#link.platform.join(group, local, (_, from) => {
        if (from.address === this.address) this.#checkAfterRestart(meanChange ? 'all' : 'sample');
      });
    } catch (error) {
      this.#logger?.debug({ reason: messageOf(error) }, "cannot hear the gateway's announcements");
    }
  }

  async externalAddress({ signal }: { signal?: AbortSignal | undefined } = {}): Promise<string> {
    const address = await this.#ask((deadline) => this.#driver.externalAddress(deadline), signal);
    this.#noteExternalAddress(address);
    return address;
  }

  async map(options: MapOptions): Promise<PortMapping> {
    const wanted = mappingRequestOf(options);
    const local = wanted.localAddress ?? (await addressFacing(this.#link));
    const name = `${wanted.protocol.toUpperCase()} ${local}:${wanted.port}`;
    this.#reserve(name);

    const mapping = this.#driver.mapping(wanted);
    let lease: Lease;
    try {
      const grant = await this.#firstGrant(mapping, options.signal);
      throwIfAborted(this.#life.signal);
      lease = new Lease(this.#ownerOf(name, mapping), wanted, mapping, grant);
    } catch (error) {
      // The gateway may have acted on the request all the same.
      void this.#release(name, mapping, 'debug');
      throw error;
    }
    this.#ports.set(name, lease);
    this.#noteExternalAddress(lease.external.address);
    this.emit('mapping', lease);
    return lease;
  }

  /** A router that ignores a timed lease uses up the timeout, so it gets a second one. */
  async #firstGrant(mapping: DriverMapping, signal: AbortSignal | undefined): Promise<Grant> {
    const before = this.#driver.prefersPermanentLeases;
    const ask = (): Promise<Grant> => this.#ask((deadline) => mapping.request(deadline), signal);
    try {
      return await ask();
    } catch (error) {
      if (codeOf(error) !== 'TIMEOUT' || this.#driver.prefersPermanentLeases === before)
        throw error;
      return ask();
    }
  }

  /** Maps a port, and gives that mapping the gateway to close. */
  mapAndHandOver(options: MapOptions): Promise<PortMapping> {
    this.#closesWithMapping = true;
    return this.map(options);
  }

  close({ timeout = CLOSE_TIMEOUT_MS }: { timeout?: number | undefined } = {}): Promise<void> {
    this.#closing ??= this.#shutDown(requireDuration('timeout', timeout));
    return this.#closing;
  }

  async #shutDown(timeout: number): Promise<void> {
    this.#watch.stop();
    this.#life.abort(new StunmuxError('CLOSED', 'the gateway is closed. Find it again.'));
    const cancel = this.#link.platform.clock.after(timeout, () =>
      this.#queue.stop(tooSlow(timeout)),
    );
    await this.#announcements?.close();
    await Promise.all(this.mappings.map((lease) => lease.close()));
    await this.#queue.drained();
    cancel();
  }

  #checkAfterRestart(scope: Scope): void {
    this.#watch.checkSoon(scope, this.#link.platform.random() * MAX_RESTART_DELAY_MS);
  }

  /** Waits for its turn and the answer, unless the caller aborts or the gateway closes. */
  #ask<T>(request: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return withScope([signal, this.#life.signal], (scope) =>
      this.#queue.run(request, scope.signal),
    );
  }

  #reserve(name: string): void {
    throwIfAborted(this.#life.signal);
    if (this.#ports.has(name)) {
      throw new StunmuxError('ADDRESS_IN_USE', `${name} is mapped already. Close that one first.`);
    }
    if (this.#ports.size >= MAX_MAPPINGS) {
      throw new StunmuxError('LIMIT_EXCEEDED', `${MAX_MAPPINGS} ports are mapped. Close some.`);
    }
    this.#ports.set(name, undefined);
  }

  #ownerOf(name: string, mapping: DriverMapping): LeaseOwner {
    const { clock } = this.#link.platform;
    return {
      via: this.via,
      clock,
      queue: this.#queue,
      logger: this.#logger,
      onMove: ({ address }) => {
        this.#watch.checkSoon('all');
        this.#noteExternalAddress(address);
      },
      end: async () => {
        // Behind a long queue the deletion keeps its place, but the caller need not wait for it.
        await waitAtMost(clock, CLOSE_TIMEOUT_MS, this.#release(name, mapping, 'warn'));
        if (this.#closesWithMapping) await this.close();
      },
    };
  }

  async #release(name: string, mapping: DriverMapping, level: 'warn' | 'debug'): Promise<void> {
    this.#ports.delete(name);
    try {
      await this.#queue.run((signal) => mapping.release(signal));
    } catch (error) {
      this.#logger?.[level](
        { gateway: this.address },
        `the mapping for ${name} may remain on the gateway: ${messageOf(error)}`,
      );
    }
  }

  async #check(scope: Scope): Promise<void> {
    const leases = this.mappings.sort((a, b) => a.askedAt - b.askedAt);
    if (leases.length === 0 && this.listenerCount('change') > 0) {
      await this.externalAddress().catch((error: unknown) => {
        this.#logger?.debug({ reason: messageOf(error) }, 'no external address');
      });
    }
    // A few at a time, so that a new call does not wait behind all the old ones.
    do await Promise.all(leases.splice(0, SAMPLE_SIZE).map((lease) => lease.refresh()));
    while (scope === 'all' && leases.length > 0);
  }

  #noteExternalAddress(address: string): void {
    const previous = this.#externalAddress;
    if (address === previous) return;
    this.#externalAddress = address;
    if (addressClass(address) !== 'global') {
      this.#logger?.warn({ gateway: this.address, external: address }, secondNatWarning(address));
    }
    if (previous === undefined) return;
    this.#watch.checkSoon('sample');
    this.emit('change', address, previous);
  }

  #silence(timeout: number): StunmuxError {
    return new StunmuxError(
      'TIMEOUT',
      `no ${PROTOCOL_NAMES[this.via]} answer from the gateway ${this.address} in ` +
        `${formatDuration(timeout)}. It may be restarting, or this host may have left its network.`,
    );
  }
}

function tooSlow(timeout: number): StunmuxError {
  const limit = formatDuration(timeout);
  return new StunmuxError('CLOSED', `the gateway did not get to its deletion within ${limit}.`);
}

function secondNatWarning(address: string): string {
  const [kind, fix] =
    addressClass(address) === 'cgnat'
      ? ["the provider's NAT (CGNAT)", 'Ask the provider for a public address']
      : ['another router (double NAT)', 'Forward the port there too, or make one of them a bridge'];
  return (
    `the gateway's external address ${address} is not public: it is behind ${kind}, ` +
    `so the internet cannot reach its mappings. ${fix}.`
  );
}
