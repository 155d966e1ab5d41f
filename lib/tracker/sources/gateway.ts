import { EventEmitter } from 'node:events';
import { MAX_DELAY_MS } from '../../base/clock.js';
import { settingsOf } from '../../gateway/options.js';
import type { Gateway, GatewayOptions, PortMapping } from '../../gateway/types.js';
import type { Settings } from '../settings.js';
import type { Finding } from '../types.js';
import { PolledSource } from './polled-source.js';

/** Many networks have no gateway that answers, and a search is multicast to the whole link. */
const MAX_RETRY_DELAY_MS = 5 * 60_000;
const MAPPING_EVENTS = ['change', 'lost', 'close'] as const;

function searchOrGateway(option: Settings['gateway'] = true): GatewayOptions | Gateway {
  if (typeof option === 'object') return option;
  return option === true ? {} : { gateway: String(option) };
}

/** The gateway's external address, and its mappings. */
export class GatewaySource extends PolledSource {
  readonly #borrowed: Gateway | undefined;
  readonly #search: GatewayOptions;
  readonly #onMove: (left: string) => void;
  readonly #mappings = new Set<PortMapping>();
  #gateway: Gateway | undefined;
  #address: string | undefined;

  constructor(settings: Settings, onMove: (left: string) => void) {
    const { gateway, interval, timeout, logger } = settings;
    super('gateway', settings, { interval, maxRetryDelay: MAX_RETRY_DELAY_MS });
    this.#onMove = onMove;
    const given = searchOrGateway(gateway);
    this.#borrowed = given instanceof EventEmitter ? (given as Gateway) : undefined;
    // Our polls do its routine checks. Its announcements still bring a change forward.
    const checkInterval = MAX_DELAY_MS;
    this.#search = this.#borrowed ? {} : { ...given, timeout, checkInterval, logger };
    // Wrong options throw now, and are not retried as a failure.
    settingsOf(this.#search);
  }

  override async stop(): Promise<void> {
    await super.stop();
    await this.#release();
  }

  protected async query(signal: AbortSignal): Promise<Finding[]> {
    const gateway = this.#gateway ?? (await this.#acquire(signal));
    try {
      this.#note(await gateway.externalAddress({ signal }));
      return this.#findings();
    } catch (error) {
      // This host may be on another network by now, with another gateway.
      if (!this.#borrowed) await this.#release();
      throw error;
    }
  }

  protected override forget(): void {
    this.#address = undefined;
    this.#update();
  }

  async #acquire(signal: AbortSignal): Promise<Gateway> {
    const gateway =
      this.#borrowed ?? (await this.settings.platform.findGateway({ ...this.#search, signal }));
    this.#gateway = gateway.on('change', this.#onChange).on('mapping', this.#follow);
    for (const mapping of gateway.mappings) this.#follow(mapping);
    return gateway;
  }

  async #release(): Promise<void> {
    const gateway = this.#gateway?.off('change', this.#onChange).off('mapping', this.#follow);
    this.#gateway = undefined;
    for (const mapping of this.#mappings) this.#unfollow(mapping);
    if (!this.#borrowed) await gateway?.close();
  }

  readonly #onChange = (address: string): void => {
    this.#note(address);
    this.#update();
  };

  readonly #follow = (mapping: PortMapping): void => {
    this.#mappings.add(mapping);
    for (const event of MAPPING_EVENTS) mapping.on(event, this.#update);
    this.#update();
  };

  #unfollow(mapping: PortMapping): void {
    this.#mappings.delete(mapping);
    for (const event of MAPPING_EVENTS) mapping.off(event, this.#update);
  }

  readonly #update = (): void => {
    for (const mapping of this.#mappings) if (mapping.status === 'closed') this.#unfollow(mapping);
    this.report(this.#findings());
  };

  #note(address: string): void {
    const previous = this.#address;
    this.#address = address;
    if (previous && previous !== address) this.#onMove(previous);
  }

  #findings(): Finding[] {
    const address = this.#address;
    const active = [...this.#mappings].filter(({ status }) => status === 'active');
    const ports = active.flatMap(({ external, local, protocol }) =>
      // What is forwarded to one address also reaches a socket that is bound to all.
      [local.address, '0.0.0.0', '::'].map((bound) => ({
        address: external.address,
        port: external.port,
        local: { address: bound, port: local.port, protocol },
        // After a renumbering, a mapping lags until it is renewed.
        disputed: address !== undefined && external.address !== address,
      })),
    );
    return address ? [{ address }, ...ports] : ports;
  }
}
