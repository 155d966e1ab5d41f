import {
  type Driver,
  type DriverMapping,
  type GatewayLink,
  type MappingRequest,
  requireExternalAddress,
} from '../driver.js';
import { GET_EXTERNAL_ADDRESS, WanConnection } from './connection.js';
import { ACTION_FAILED, faultError } from './faults.js';
import { UpnpMapping } from './mapping.js';
import { SSDP_GROUP } from './ssdp.js';

/** UPnP Internet Gateway Device, versions 1 and 2. */
export class UpnpDriver implements Driver {
  readonly via = 'upnp';
  // Devices announce themselves when they start, but also every few minutes.
  readonly announcements = { group: SSDP_GROUP, meanChange: false };
  readonly #link: GatewayLink;
  readonly #connection: WanConnection;

  constructor(link: GatewayLink) {
    this.#link = link;
    this.#connection = new WanConnection(link);
  }

  get prefersPermanentLeases(): boolean {
    return this.#connection.leases === 'permanent';
  }

  async probe(signal: AbortSignal): Promise<void> {
    await this.#connection.locate(signal);
  }

  async externalAddress(signal: AbortSignal): Promise<string> {
    const reply = await this.#connection.call(GET_EXTERNAL_ADDRESS, signal);
    try {
      if (reply.fault && reply.fault !== ACTION_FAILED) throw faultError(this.#link, reply);
      return requireExternalAddress(this.#link, reply.field('NewExternalIPAddress') ?? '');
    } catch (error) {
      // Another of its connections may be the one that comes up.
      this.#connection.forget();
      throw error;
    }
  }

  mapping(wanted: MappingRequest): DriverMapping {
    return new UpnpMapping(this.#link, this.#connection, wanted, (signal) =>
      this.externalAddress(signal),
    );
  }
}
