import { randomInt } from 'node:crypto';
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
import {
  faultError,
  NO_SUCH_ENTRY,
  PORT_UNAVAILABLE,
  SAME_PORT_REQUIRED,
  WANTS_PERMANENT_LEASE,
} from './faults.js';

const MAX_PORTS_TRIED = 8;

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
  #permanentOnly = false;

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
    if (owner === 'nobody' || owner === 'another') {
      this.#held = undefined;
      this.#link.onReset();
    }
    return owner === 'us' && this.#now() - held.since < held.lifetime / 4 ? held : undefined;
  }

  /** Unlike the other protocols, UPnP leaves the search for a free port to the client. */
  async #take(client: string, signal: AbortSignal): Promise<HeldRow> {
    let port = this.#written?.port ?? this.#wanted.externalPort;
    let declined: Reply | undefined;
    for (let tries = 0; tries < MAX_PORTS_TRIED; tries++) {
      const row = { port, client };
      port = randomInt(1024, 65536);
      if ((await this.#lookUp(row, signal)).owner === 'another') continue;
      const since = this.#now();
      const reply = await this.#add(row, signal);
      if (!reply.fault) return { ...row, since, lifetime: await this.#readBack(row, signal) };
      if (reply.fault === SAME_PORT_REQUIRED) port = this.#wanted.port;
      else if (!PORT_UNAVAILABLE.has(reply.fault)) throw faultError(this.#link, reply);
      declined = reply;
    }
    throw declined
      ? faultError(this.#link, declined)
      : refusal(this.#link, 'upnp', 'every port that was tried is taken');
  }

  async #add(row: Row, signal: AbortSignal): Promise<Reply> {
    const fields = {
      NewInternalPort: this.#wanted.port,
      NewInternalClient: row.client,
      NewEnabled: 1,
      NewPortMappingDescription: 'stunmux',
      NewLeaseDuration: this.#permanentOnly ? 0 : toSeconds(this.#wanted.lifetime),
    };
    const before = this.#written;
    this.#written = row;
    const reply = await this.#call('AddPortMapping', row, fields, signal);
    if (!reply.fault) return reply;
    this.#written = before;
    if (this.#permanentOnly || !WANTS_PERMANENT_LEASE.has(reply.fault)) return reply;
    this.#permanentOnly = true;
    return this.#add(row, signal);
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
