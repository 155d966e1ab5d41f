import { EventEmitter } from 'node:events';
import ipaddr from 'ipaddr.js';
import type { Clock } from '../base/clock.js';
import { ExpiringMap } from '../base/expiring-map.js';
import type { Logger } from '../base/logger.js';
import type { NatReport } from '../check/report.js';
import type { Gateway } from '../gateway/types.js';
import { addressClass } from '../net/address.js';
import { type Family, withoutZone } from '../net/endpoint.js';
import type { PublicAddress } from '../net/public-address.js';
import type { Attachment } from '../stun/attachment.js';
import type { MediaSettings } from './options.js';
import type { MediaPlatform } from './platform.js';
import type { Servers } from './servers.js';

export interface NatSettings extends MediaSettings, Servers {
  readonly platform: MediaPlatform;
  readonly family: Family;
  /** The host's own, to serve until the public address changes. */
  readonly natReport?: NatReport | undefined;
  /** The address that media sockets are bound to; all of them if left out. */
  readonly bindAddress: string | undefined;
  readonly keepAliveInterval: number;
  readonly logger: Logger | undefined;
}

/** The part of the signalling that tells where this phone is. */
export interface SipView {
  readonly local: { readonly address: string };
  readonly advertised: { readonly address: string } | undefined;
  readonly stun?: Pick<Attachment, 'keepAlives'>;
}

interface NatEvents {
  /** A verdict has come, or `gateway` is another. */
  change: [];
}

const LOOK_UP_TIMEOUT_MS = 750;
const SILENT_LOOK_UP_TIMEOUT_MS = 100;
const VERDICT_LIFETIME_MS = 10 * 60_000;
/** How soon a check without a verdict, or a search without a gateway, may be tried again. */
const RETRY_AFTER_MS = 30_000;

/** A mapping that a slow gateway has not deleted by then runs out by itself. */
const CLOSING = { timeout: 2000 };

/** What a phone's calls share about the NAT. All is learned in the background; nobody waits. */
export class NatMonitor extends EventEmitter<NatEvents> {
  readonly settings: NatSettings;
  readonly clock: Clock;
  readonly publicAddress: PublicAddress;
  /** Those of the open media sockets. */
  readonly attachments = new Set<Attachment>();
  report: NatReport | undefined;
  gateway: Gateway | undefined;
  /** Why the last allocation failed. Until one succeeds, no call waits for the relay. */
  relayFailure: string | undefined;
  /** Whether a `PortProbe` has learned nothing of this NAT, so that later calls skip theirs. */
  isPortProbeFutile = false;
  readonly #signalling: SipView;
  readonly #life = new AbortController();
  readonly #work = new Set<Promise<void>>();
  readonly #closings = new Set<Promise<void>>();
  /** Listing the interfaces is the dearest step of a call's set-up. */
  readonly #onLink: ExpiringMap<{ readonly address: string | undefined }>;
  #checks = 0;
  #searches = 0;
  #checkAgainAt = 0;
  #searchAgainAt = 0;

  constructor(settings: NatSettings, signalling: SipView, publicAddress: PublicAddress) {
    super();
    this.setMaxListeners(0);
    this.settings = settings;
    this.clock = settings.platform.clock;
    this.#signalling = signalling;
    this.#onLink = new ExpiringMap(this.clock, { capacity: 64, lifetime: 1000 });
    this.report = settings.natReport;
    if (this.report) this.#checkAgainAt = this.clock.now() + VERDICT_LIFETIME_MS;
    this.publicAddress = publicAddress;
    this.publicAddress.on('change', ({ isNewAddress }) => isNewAddress && this.#startAfresh());
  }

  get localAddress(): string {
    return this.#signalling.local.address;
  }

  get outsideAddress(): string {
    return (
      this.settings.publicAddress ??
      this.publicAddress.current ??
      this.#signalling.advertised?.address ??
      this.localAddress
    );
  }

  /**
   * How long a call waits for STUN: time for one retransmission, unless the servers are silent on
   * the SIP socket too. The phone's start has waited for them once already.
   */
  get lookUpTimeout(): number {
    const statuses = this.#signalling.stun?.keepAlives.map(({ status }) => status) ?? [];
    const isAnswering =
      statuses.length > 0 ? statuses.includes('OK') : this.report?.mapping !== 'Blocked';
    return isAnswering ? LOOK_UP_TIMEOUT_MS : SILENT_LOOK_UP_TIMEOUT_MS;
  }

  /** Whether a check or a search for the gateway is under way. */
  get isBusy(): boolean {
    return this.#work.size > 0;
  }

  /** The check's verdict, if it has one. */
  get mapping(): NatReport['mapping'] | undefined {
    const mapping = this.report?.mapping;
    return mapping === 'Unknown' || mapping === 'Blocked' ? undefined : mapping;
  }

  /** Whether the first check is under way. */
  get isVerdictDue(): boolean {
    return this.#checks > 0 && !this.report;
  }

  /** The address of ours that `peer` reaches without the NAT; none if the NAT is between us. */
  directAddressFor(peer: string): string | undefined {
    const kind = addressClass(peer);
    // Our own public address means our own NAT, unless the provider shares it among customers.
    const isOwnNat = peer === this.outsideAddress && kind !== 'loopback' && !this.report?.cgnat;
    if (isOwnNat) return this.localAddress;
    if (kind === 'global') return undefined;
    const onLink = this.#addressOnLinkWith(peer);
    if (onLink) return this.settings.bindAddress ?? onLink;
    // A private peer on another subnet is in reach where our SIP is not translated either.
    const isRouted = kind === 'lan' && this.#signalling.advertised?.address === this.localAddress;
    return isRouted ? this.localAddress : undefined;
  }

  /** Starts a NAT check unless the last one is still good. The old verdict serves meanwhile. */
  refreshVerdict(): void {
    const { stunServers: servers, family, bindAddress: localAddress, logger } = this.settings;
    if (servers.length === 0 || this.clock.now() < this.#checkAgainAt) return;
    this.#checkAgainAt = this.clock.now() + RETRY_AFTER_MS;
    this.#checks += 1;
    this.#inBackground('the NAT check failed', async (signal) => {
      const options = { servers, family, localAddress, signal, logger };
      const report = await this.settings.platform.checkNat(options).finally(() => this.#checks--);
      if (report.mapping !== 'Blocked') this.#checkAgainAt = this.clock.now() + VERDICT_LIFETIME_MS;
      // A server that has gone silent says nothing new about the NAT.
      if (report.mapping !== 'Blocked' || !this.report) this.report = report;
      if (report.behindNat && report.mapping !== 'EIM') this.seekGateway();
    });
  }

  seekGateway(): void {
    if (!this.gateway) this.searchGateway();
  }

  /** Searches again, as this host may be on another network. The old gateway serves meanwhile. */
  searchGateway(): void {
    const { gateway, family, logger } = this.settings;
    if (gateway === false || this.settings.publicAddress || family !== 'IPv4') return;
    if (this.clock.now() < this.#searchAgainAt) return;
    this.#searchAgainAt = this.clock.now() + RETRY_AFTER_MS;
    const search = ++this.#searches;
    this.#inBackground('no gateway maps ports', async (signal) => {
      const old = this.gateway;
      let found: Gateway | undefined;
      try {
        found = await this.settings.platform.findGateway({ gateway, signal, logger });
      } finally {
        // Replacing a gateway that still works would take the mappings from under the calls.
        const isSame = old && old.address === found?.address && (await answers(old, signal));
        const isWanted = !isSame && search === this.#searches;
        this.#retire(isWanted ? this.gateway : found);
        if (isWanted) this.gateway = found;
      }
    });
  }

  async close(): Promise<void> {
    this.#life.abort();
    await Promise.all(this.#work);
    await Promise.all([this.gateway?.close(CLOSING), ...this.#closings]);
  }

  #startAfresh(): void {
    this.isPortProbeFutile = false;
    if (!this.isBusy) this.#checkAgainAt = 0;
    this.refreshVerdict();
    this.#searchAgainAt = 0;
    if (this.gateway) this.searchGateway();
  }

  /** Our address on the subnet that `peer` is on, if this host is attached to it. */
  #addressOnLinkWith(peer: string): string | undefined {
    const known = this.#onLink.get(peer);
    if (known) return known.address;
    const target = ipaddr.parse(withoutZone(peer));
    const address = this.settings.platform.network.interfaces().find(({ cidr }) => {
      const subnet = cidr ? ipaddr.parseCIDR(cidr) : undefined;
      return subnet?.[0].kind() === target.kind() && target.match(subnet);
    })?.address;
    this.#onLink.set(peer, { address });
    return address;
  }

  /** Nobody but `close` waits for a gateway that may be out of reach. */
  #retire(gateway: Gateway | undefined): void {
    if (!gateway) return;
    const closing: Promise<void> = gateway
      .close(CLOSING)
      .then(() => void this.#closings.delete(closing));
    this.#closings.add(closing);
  }

  #inBackground(failure: string, task: (signal: AbortSignal) => Promise<void>): void {
    const { signal } = this.#life;
    if (signal.aborted) return;
    const work = task(signal)
      .catch((error: Error) => {
        if (!signal.aborted) this.settings.logger?.info({ reason: error.message }, failure);
      })
      .then(() => {
        this.#work.delete(work);
        this.emit('change');
      });
    this.#work.add(work);
  }
}

function answers(gateway: Gateway, signal: AbortSignal): Promise<boolean> {
  return gateway.externalAddress({ signal }).then(
    () => true,
    () => false,
  );
}
