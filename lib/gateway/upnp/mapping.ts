import { randomInt } from 'node:crypto';
import { throwIfAborted } from '../../base/abort.js';
import { endpointOf } from '../../net/endpoint.js';
import {
  addressFacing,
  type DriverMapping,
  type GatewayLink,
  type Grant,
  type MappingRequest,
  refusal,
  toSeconds,
} from '../driver.js';
import type { Reply, WanConnection } from './connection.js';
import { faultError, NO_SUCH_ENTRY, PORT_UNAVAILABLE, SAME_PORT_REQUIRED } from './faults.js';

const MAX_PORTS_TRIED = 8;
/** One early loss is a restart. A second in a row is a router that drops timed leases. */
const MAX_EARLY_LOSSES = 2;

/** A row of the gateway's table, by its external port and the address of ours that it leads to. */
interface Row {
  readonly port: number;
  readonly client: string;
}

interface RowStatus {
  /** `unknown` on a router that cannot look a row up. */
  readonly owner: 'us' | 'another' | 'nobody' | 'unknown';
  /** What is left of its lease; 0 if permanent or not told. */
  readonly lifetime: number;
}

interface HeldRow extends Row {
  readonly since: number;
  readonly lifetime: number;
}

/** Why the router does not hold a row that we asked for. */
interface Failure {
  readonly error: unknown;
  readonly fault?: number;
}

const isAboutPort = ({ fault = 0 }: Failure): boolean =>
  fault === SAME_PORT_REQUIRED || PORT_UNAVAILABLE.has(fault);

/**
 * One UPnP mapping. Routers overwrite and delete other programs' rows when asked to, and confirm
 * rows that they never store, so every change is checked against the table.
 */
export class UpnpMapping implements DriverMapping {
  readonly #link: GatewayLink;
  readonly #connection: WanConnection;
  readonly #wanted: MappingRequest;
  readonly #externalAddress: (signal: AbortSignal) => Promise<string>;
  /** The last row that we asked for. It may exist even though no answer came. */
  #written: Row | undefined;
  #held: HeldRow | undefined;
  #earlyLosses = 0;

  constructor(
    link: GatewayLink,
    connection: WanConnection,
    wanted: MappingRequest,
    externalAddress: (signal: AbortSignal) => Promise<string>,
  ) {
    this.#link = link;
    this.#connection = connection;
    this.#wanted = wanted;
    this.#externalAddress = externalAddress;
  }

  async request(signal: AbortSignal): Promise<Grant> {
    const address = await this.#externalAddress(signal);
    const client = this.#wanted.localAddress ?? (await addressFacing(this.#link));
    // After a new DHCP address, the old row holds our port and leads to whoever gets the old one.
    if (this.#written?.client !== client) await this.#deleteWritten(signal);
    const held = (await this.#stillHeld(client, signal)) ?? (await this.#take(client, signal));
    this.#held = held;
    return {
      local: endpointOf({ address: client, port: this.#wanted.port }),
      external: endpointOf({ address, port: held.port }),
      lifetime: held.since + held.lifetime - this.#now(),
    };
  }

  async release(signal: AbortSignal): Promise<void> {
    const reply = await this.#deleteWritten(signal);
    if (reply?.fault && reply.fault !== NO_SUCH_ENTRY) throw faultError(this.#link, reply);
  }

  async #deleteWritten(signal: AbortSignal): Promise<Reply | undefined> {
    const row = this.#written;
    if (!row || (await this.#lookUp(row, signal)).owner === 'another') return undefined;
    return this.#call('DeletePortMapping', row, {}, signal);
  }

  /** A young row is only read, since some routers write every change to flash. */
  async #stillHeld(client: string, signal: AbortSignal): Promise<HeldRow | undefined> {
    const held = this.#held;
    if (held?.client !== client) return undefined;
    const { owner } = await this.#lookUp(held, signal);
    const age = this.#now() - held.since;
    if (owner === 'nobody' || owner === 'another') {
      this.#held = undefined;
      if (owner === 'nobody' && age < held.lifetime) this.#earlyLosses++;
      this.#link.onReset();
      return undefined;
    }
    if (owner === 'us' && age < held.lifetime / 4) return held;
    if (this.#earlyLosses < MAX_EARLY_LOSSES) this.#earlyLosses = 0;
    return undefined;
  }

  /** Unlike the other protocols, UPnP leaves the search for a free port to the client. */
  async #take(client: string, signal: AbortSignal): Promise<HeldRow> {
    let port = this.#written?.port ?? this.#wanted.externalPort;
    let declined: Failure | undefined;
    for (let tries = 0; tries < MAX_PORTS_TRIED; tries++) {
      const row = { port, client };
      port = randomInt(1024, 65536);
      if ((await this.#lookUp(row, signal)).owner === 'another') continue;
      const outcome = await this.#addWithEitherLease(row, signal);
      if (!('error' in outcome)) return outcome;
      if (!isAboutPort(outcome)) throw outcome.error;
      if (outcome.fault === SAME_PORT_REQUIRED) port = this.#wanted.port;
      declined = outcome;
    }
    throw declined?.error ?? refusal(this.#link, 'upnp', 'every port that was tried is taken');
  }

  /**
   * A router that has only permanent leases should say 725. Real ones give any error, reset the
   * connection, confirm a row that they do not store, or never answer.
   */
  async #addWithEitherLease(row: Row, signal: AbortSignal): Promise<HeldRow | Failure> {
    const connection = this.#connection;
    const isPermanent = connection.leases === 'permanent' || this.#earlyLosses >= MAX_EARLY_LOSSES;
    const first = await this.#add(row, isPermanent, signal);
    connection.leases ??= 'error' in first ? undefined : 'timed';
    if (!('error' in first)) return first;
    // No time is left for the other lease, so the next request starts with it.
    if (signal.aborted) connection.leases ??= 'permanent';
    throwIfAborted(signal);

    const second = await this.#add(row, !isPermanent, signal);
    throwIfAborted(signal);
    if ('error' in second) return isAboutPort(first) ? first : second;
    connection.leases ??= 'permanent';
    return second;
  }

  async #add(row: Row, isPermanent: boolean, signal: AbortSignal): Promise<HeldRow | Failure> {
    const fields = {
      NewInternalPort: this.#wanted.port,
      NewInternalClient: row.client,
      NewEnabled: 1,
      NewPortMappingDescription: 'stunmux',
      NewLeaseDuration: isPermanent ? 0 : toSeconds(this.#wanted.lifetime),
    };
    const since = this.#now();
    const before = this.#written;
    this.#written = row;
    try {
      const reply = await this.#call('AddPortMapping', row, fields, signal);
      if (!reply.fault) return { ...row, since, lifetime: await this.#readBack(row, signal) };
      this.#written = before;
      return { error: faultError(this.#link, reply), fault: reply.fault };
    } catch (error) {
      return { error };
    }
  }

  /** The lease that the row really has, which may be shorter than the one asked for. */
  async #readBack(row: Row, signal: AbortSignal): Promise<number> {
    const { owner, lifetime } = await this.#lookUp(row, signal);
    if (owner === 'us' || owner === 'unknown') {
      return Math.min(lifetime || Infinity, this.#wanted.lifetime);
    }
    throw refusal(
      this.#link,
      'upnp',
      'it reported success, but its table does not hold the mapping. Forward the port by hand',
    );
  }

  async #lookUp(row: Row, signal: AbortSignal): Promise<RowStatus> {
    const { fault, field } = await this.#call('GetSpecificPortMappingEntry', row, {}, signal);
    if (fault === NO_SUCH_ENTRY) return { owner: 'nobody', lifetime: 0 };
    const client = field('NewInternalClient');
    if (fault || !client) return { owner: 'unknown', lifetime: 0 };
    if (client !== row.client || Number(field('NewInternalPort')) !== this.#wanted.port) {
      return { owner: 'another', lifetime: 0 };
    }
    const isDisabled = /^(0|false|no)$/i.test(field('NewEnabled') ?? '');
    const seconds = Number(field('NewLeaseDuration'));
    return { owner: isDisabled ? 'nobody' : 'us', lifetime: seconds > 0 ? seconds * 1000 : 0 };
  }

  #call(
    name: string,
    { port }: Row,
    fields: Record<string, string | number>,
    signal: AbortSignal,
  ): Promise<Reply> {
    const NewProtocol = this.#wanted.protocol.toUpperCase();
    const args = { NewRemoteHost: '', NewExternalPort: port, NewProtocol, ...fields };
    return this.#connection.call({ name, args, from: this.#wanted.localAddress }, signal);
  }

  #now(): number {
    return this.#link.platform.clock.now();
  }
}
