import { waitAtMost } from '../../base/clock.js';
import type { Candidate, CandidateKind } from '../../ice/candidate.js';
import { type Endpoint, endpointOf, sameEndpoint } from '../../net/endpoint.js';
import type { AddressChange } from '../../net/public-address.js';
import { type Attachment, socketOf } from '../../stun/attachment.js';
import type { SharedPath } from '../../stun/shared-path.js';
import type { Relay } from '../../turn/index.js';
import type { NatMonitor } from '../nat-monitor.js';
import { type Choice, chooseCandidate, type Findings, needsGateway, needsRelay } from './choose.js';
import { Forwarding } from './forwarding.js';
import { PortProbe } from './port-probe.js';
import { RelayKeeper } from './relay-keeper.js';
import { StunLookup } from './stun-lookup.js';

/** What a call wants of its sockets at present. */
export interface Needs {
  /** All candidates for ICE, the best for a peer without it, or none once ICE has chosen. */
  readonly candidates: 'all' | 'best' | 'none';
  /** The address of ours that the peer reaches without the NAT. */
  readonly directAddress: string | undefined;
  readonly hasDirectFailed: boolean;
  readonly isReachableByRelay: boolean;
  /** A relay that is among these stays. */
  readonly inUse: readonly SharedPath[];
}

export interface GathererListener {
  /** The candidates, or whether more are due, may have changed. */
  onChange(): void;
  /** The NAT has made new mappings, and so has forgotten the peer. */
  onRemapped(): void;
}

const RELEASE_TIMEOUT_MS = 1000;

/** Finds one socket's candidates, keeps those that the call needs, and frees the others. */
export class Gatherer {
  readonly #stun: Attachment;
  readonly #path: SharedPath;
  readonly #port: number;
  readonly #nat: NatMonitor;
  readonly #listener: GathererListener;
  readonly #lookup: StunLookup;
  readonly #probe: PortProbe;
  #needs: Needs;
  #forwarding: Forwarding | undefined;
  #keeper: RelayKeeper | undefined;
  #releases: Promise<unknown> | undefined;
  /** What the relay saw when we last looked. It is not asked again, so it ages. */
  #seenByRelay: Endpoint | undefined;
  #isClosed = false;

  constructor(stun: Attachment, nat: NatMonitor, needs: Needs, listener: GathererListener) {
    this.#stun = stun;
    this.#path = socketOf(stun).path;
    this.#port = stun.local?.port ?? 0;
    this.#nat = nat;
    this.#needs = needs;
    this.#listener = listener;
    this.#lookup = new StunLookup(stun, nat, (hasMoved) => {
      if (hasMoved) this.#onRemapped();
      this.#onChange();
    });
    this.#probe = new PortProbe(this.#path, this.#lookup, nat, this.#onChange);
    nat.on('change', this.#onChange).publicAddress.on('change', this.#onAddressChange);
    this.#lookup.start();
    this.#reconsider();
  }

  get relay(): Relay | undefined {
    return this.#keeper?.relay;
  }

  get choice(): Choice {
    const { directAddress, isReachableByRelay } = this.#needs;
    if (directAddress) return { ...this.#at('host', directAddress), via: 'local' };
    const withoutRelay = isReachableByRelay ? {} : { relay: undefined, canFallBack: false };
    return chooseCandidate({ ...this.#findings, ...withoutRelay });
  }

  /** For ICE. A peer takes it for a mismatch if `choice` is not among them. */
  get candidates(): Candidate[] {
    const { host, manual, gateway, stun, relay } = this.#findings;
    const all = [host, manual, gateway, stun, relay, this.choice].filter((each) => !!each);
    return all.filter(
      (each) => each === all.find(({ endpoint }) => sameEndpoint(endpoint, each.endpoint)),
    );
  }

  /** Whether a better choice, or a candidate that ICE needs, is only a moment away. */
  get isGathering(): boolean {
    const { candidates, directAddress } = this.#needs;
    if (directAddress && candidates !== 'all') return false;
    return this.#lookup.isDue || !!this.#forwarding?.isAsking || !!this.#keeper?.isDue;
  }

  /** Whether the first NAT check, or the probe, may yet make the relay the choice. */
  get awaitsVerdict(): boolean {
    if (!this.#keeper || this.#needs.directAddress || !this.#lookup.mapped) return false;
    return this.#isVerdictDue || this.#probe.isRunning;
  }

  setNeeds(needs: Needs): void {
    this.#needs = needs;
    this.#reconsider();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#nat.off('change', this.#onChange).publicAddress.off('change', this.#onAddressChange);
    this.#lookup.stop();
    this.#probe.stop();
    this.#release(this.#forwarding);
    this.#release(this.#keeper);
    if (this.#releases) await waitAtMost(this.#nat.clock, RELEASE_TIMEOUT_MS, this.#releases);
  }

  #at(kind: CandidateKind, address: string, port = this.#port): Candidate {
    return { kind, endpoint: endpointOf({ address, port }), path: this.#path };
  }

  /** What this very socket has shown of the NAT. */
  get #ownMapping(): Findings['mapping'] {
    return this.#lookup.mapping ?? this.#probe.mapping;
  }

  get #isVerdictDue(): boolean {
    return this.#nat.isVerdictDue && !this.#ownMapping;
  }

  get #findings(): Findings {
    const [nat, relay, { mapped }] = [this.#nat, this.relay, this.#lookup];
    const [forwarded, { publicAddress }] = [this.#forwarding?.external, nat.settings];
    // The check's sockets are outside the range.
    const isCheckFirewalled = nat.settings.mediaPorts && nat.report?.mapping === 'Blocked';
    return {
      host: this.#at('host', nat.localAddress),
      stun: mapped && this.#at('stun', mapped.address, mapped.port),
      gateway: forwarded && this.#at('gateway', forwarded.address, forwarded.port),
      manual: publicAddress ? this.#at('gateway', publicAddress) : undefined,
      relay: relay && { kind: 'relay', endpoint: relay.endpoint, path: relay },
      mapping:
        nat.mapping ?? this.#ownMapping ?? (isCheckFirewalled ? undefined : nat.report?.mapping),
      publicAddress: nat.outsideAddress,
      hasDirectFailed: this.#needs.hasDirectFailed,
      canFallBack: nat.settings.hasRelay && nat.relayFailure === undefined,
      stunFailure: mapped ? undefined : this.#lookup.failure,
      relayFailure: nat.relayFailure,
    };
  }

  readonly #onAddressChange = ({ address, isNewAddress }: AddressChange): void => {
    if (!isNewAddress) return;
    if (this.#lookup.mapped?.address !== address) this.#lookup.start();
    this.#forwarding?.renew();
    this.#onRemapped();
    this.#onChange();
  };

  #onRemapped(): void {
    this.relay?.verify();
    this.#listener.onRemapped();
  }

  readonly #onChange = (): void => {
    if (this.#isClosed) return;
    this.#noteRelaysView();
    this.#reconsider();
    this.#listener.onChange();
  };

  #noteRelaysView(): void {
    const { relay } = this;
    if (!relay?.mapped || relay.mapped === this.#seenByRelay) return;
    this.#seenByRelay = relay.mapped;
    this.#lookup.note({ server: relay.server, mapped: relay.mapped });
  }

  #reconsider(): void {
    if (this.#isClosed) return;
    const { gateway } = this.#nat;
    if (this.#forwarding && this.#forwarding.gateway !== gateway) {
      this.#release(this.#forwarding.removeAllListeners());
      this.#forwarding = undefined;
    }
    if (!this.#needs.directAddress && !this.#lookup.isDue && needsGateway(this.#findings)) {
      if (!gateway) this.#nat.seekGateway();
      // The gateway often knows of a move first. What STUN said before is then stale.
      else {
        this.#forwarding ??= new Forwarding(gateway, this.#port, this.#nat)
          .on('move', () => this.#lookup.start())
          .on('change', this.#onChange);
      }
    }
    if (this.#wantsRelay) this.#keeper ??= new RelayKeeper(this.#stun, this.#nat, this.#onChange);
    else {
      this.#release(this.#keeper);
      this.#keeper = undefined;
    }
    this.#probe.use(this.relay);
  }

  get #wantsRelay(): boolean {
    const { candidates, isReachableByRelay, inUse } = this.#needs;
    if (!this.#nat.settings.hasRelay) return false;
    if (candidates === 'all' || (this.relay && inUse.includes(this.relay))) return true;
    if (candidates === 'none' || !isReachableByRelay) return false;
    // Asked for alongside the first check, so that the two waits do not add up.
    if (this.#isVerdictDue || this.#probe.isUseful) return true;
    const isUndecided = this.#lookup.isDue || this.#forwarding?.isAsking;
    return isUndecided ? !!this.#keeper : needsRelay(this.#findings);
  }

  #release(held: Forwarding | RelayKeeper | undefined): void {
    if (held) this.#releases = Promise.all([this.#releases, held.close()]).then(() => {});
  }
}
