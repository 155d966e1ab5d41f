import type { Endpoint } from '../../net/endpoint.js';
import type { Role } from '../../sdp/offer-answer.js';
import type { OwnTransport } from '../../sdp/own-description.js';
import type { PeerDescription } from '../../sdp/peer-description.js';
import type { Attachment } from '../../stun/attachment.js';
import type { Advertised, MediaPath } from '../media.js';
import type { NatMonitor } from '../nat-monitor.js';
import { Advertiser, type Defaults, hasMoved } from './advertiser.js';
import { AudioWatch } from './audio-watch.js';
import { type Choice, choiceOf } from './choose.js';
import type { Needs } from './gatherer.js';
import { IceNegotiation } from './ice-negotiation.js';
import { type PeerHints, PeerLocation } from './peer-location.js';
import { type Destinations, Router } from './router.js';
import type { SocketListener } from './socket.js';
import { COMPONENT_IDS, type Component, callEnded, SocketPair } from './socket-pair.js';

export interface TransportOptions extends PeerHints {
  readonly nat: NatMonitor;
  /** On the host's own socket, to use for RTP. */
  readonly borrowed?: Attachment | undefined;
  /** False while the call rings, though offer and answer may be complete. */
  readonly isAnswered?: (() => boolean) | undefined;
  /** Called when `isStale` may have changed. */
  readonly onChange: () => void;
}

export interface TransportListener {
  /** Gets all but STUN and TURN. `isVerified` says that ICE has checked the source. */
  receive(packet: Buffer, from: Endpoint, component: Component, isVerified: boolean): void;
  onOpen(rtp: Attachment): void;
  onAdvertise(advertised: Advertised): void;
  onPath(path: MediaPath): void;
}

/** The way between one call and its peer: what to advertise, and which path packets take. */
export class MediaTransport {
  readonly #options: TransportOptions;
  readonly #listener: TransportListener;
  readonly #peer: PeerLocation;
  readonly #sockets: SocketPair;
  readonly #ice: IceNegotiation;
  readonly #advertiser: Advertiser;
  readonly #watch: AudioWatch;
  readonly #router: Router;
  /** Asterisk passes a new address on to the other party only if it comes in an offer. */
  #hasMovedInAnswer = false;
  #hasDirectFailed = false;
  #isClosed = false;

  constructor(options: TransportOptions, listener: TransportListener) {
    const { nat, borrowed } = options;
    this.#options = options;
    this.#listener = listener;
    this.#peer = new PeerLocation(nat, options);
    this.#advertiser = new Advertiser(nat.settings.logger, listener.onAdvertise);
    this.#watch = new AudioWatch(nat.clock, () => this.#onSilence());
    this.#sockets = new SocketPair({
      nat,
      borrowed,
      onOpen: listener.onOpen,
      needs: () => this.#needs,
      listenerFor: (component) => this.#listenerFor(component),
    });
    this.#ice = new IceNegotiation({
      nat,
      candidates: () => this.#sockets.all.map(({ gatherer }) => gatherer.candidates),
      onChange: () => this.#onChange(),
    });
    this.#router = new Router({
      sockets: this.#sockets,
      ice: this.#ice,
      advertiser: this.#advertiser,
      peer: this.#peer,
      logger: nat.settings.logger,
      onPath: listener.onPath,
    });
  }

  get path(): MediaPath | undefined {
    return this.#router.path;
  }

  /** What our last description said. */
  get advertised(): Advertised | undefined {
    return this.#advertiser.advertised;
  }

  /** Where RTP goes. */
  get peer(): Endpoint | undefined {
    return this.#sockets.rtp?.route?.to;
  }

  /** Whether the peer needs a new offer to learn where we are. */
  get isStale(): boolean {
    const [{ told }, best] = [this.#advertiser, this.#best];
    if (!told || !best || this.#sockets.isGathering) return false;
    if (this.#ice.agent) return this.#ice.isStale(told.rtp.endpoint);
    return this.#hasMovedInAnswer || hasMoved(told, best);
  }

  /** Whether ICE still looks for its first pair. */
  get isChecking(): boolean {
    return !!this.#ice.agent && !this.#ice.hasConnected;
  }

  get hasIceFailed(): boolean {
    return this.#ice.hasFailed;
  }

  open(): Promise<void> {
    return this.#sockets.open({ rtcp: false });
  }

  async accept(remote: PeerDescription, role: Role, isFinal: boolean): Promise<void> {
    if (remote.rtp) this.#watch.setPeer(remote.rtp);
    if (isFinal) this.#advertiser.beforeOffer = undefined;
    if (isFinal && role === 'answer') this.#hasMovedInAnswer = false;
    this.#peer.update(remote.rtp?.address);
    this.#ice.accept(remote, role, isFinal);
    // Another fork may yet answer without rtcp-mux, so early media closes no socket.
    await this.#sockets.open({ rtcp: !remote.audio.rtcpMux || !isFinal });
    this.#update();
  }

  async describe(role: Role, isFirst: boolean): Promise<OwnTransport> {
    if (role === 'offer') this.#ice.prepareOffer(isFirst);
    if (isFirst) await this.#sockets.open({ rtcp: true });
    this.#sockets.update();
    // A peer that is known to have ICE does not depend on our choice.
    await this.#sockets.gather({ verdict: isFirst || !this.#ice.needs });
    // Only now may we know that the peer has our own public address.
    this.#peer.update();
    this.#sockets.update();
    const { attributes, isNew } = this.#ice.describe(role);
    const defaults = isNew ? this.#best : (this.#iceDefaults ?? this.#best);
    if (!defaults) throw callEnded();
    const { told } = this.#advertiser;
    if (told && hasMoved(told, defaults)) {
      const hasChangedSides = (told.rtp.via === 'local') !== (defaults.rtp.via === 'local');
      this.#hasMovedInAnswer ||= role === 'answer' && hasChangedSides;
      this.#watch.reset();
    }
    this.#advertiser.beforeOffer = role === 'offer' ? told : undefined;
    const advertised = this.#advertiser.tell(defaults);
    this.#update();
    return { ...advertised, attributes };
  }

  withdrawOffer(): void {
    this.#advertiser.withdrawOffer();
    this.#ice.withdrawOffer();
    this.#update();
  }

  /** Says, once an offer has its final answer, whether audio should now come in. */
  expectAudio(isExpected: boolean): void {
    if (this.#isClosed) return;
    if (isExpected && this.#options.nat.settings.hasRelay) this.#watch.start();
    else this.#watch.stop();
    // What has changed during the exchange may need the next one.
    this.#onChange();
  }

  aimAt(destinations: Destinations): void {
    this.#router.aimAt(destinations);
  }

  send(component: Component, packet: Uint8Array): boolean {
    return this.#sockets[component]?.send(packet) ?? false;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#watch.stop();
    this.#ice.close();
    return this.#sockets.close();
  }

  get #best(): Defaults | undefined {
    const { rtp, rtcp } = this.#sockets;
    return rtp && { rtp: rtp.gatherer.choice, rtcp: rtcp?.gatherer.choice };
  }

  /** RFC 8839 §4.4.1.2: as before while checks run, and then the selected candidates. */
  get #iceDefaults(): Defaults | undefined {
    const [{ agent }, { told }] = [this.#ice, this.#advertiser];
    if (!agent || !told) return undefined;
    const of = (component: Component): Choice | undefined => {
      const id = COMPONENT_IDS[component];
      const pair = agent.advertised(id) && agent.selected(id);
      return pair ? choiceOf(pair.local) : told[component];
    };
    return { rtp: of('rtp') ?? told.rtp, rtcp: this.#sockets.rtcp && of('rtcp') };
  }

  get #needs(): Needs {
    const { beforeOffer } = this.#advertiser;
    const inUse = [
      ...this.#sockets.all.map(({ route }) => route),
      beforeOffer?.rtp,
      beforeOffer?.rtcp,
    ];
    const unrouted = this.#ice.hasConnected ? undefined : this.#advertiser.told;
    return {
      candidates: this.#ice.needs ?? 'best',
      directAddress: this.#peer.directAddress,
      isReachableByRelay: this.#peer.isReachableByRelay,
      hasDirectFailed: this.#hasDirectFailed,
      inUse: [...inUse, unrouted?.rtp, unrouted?.rtcp].flatMap((each) => each?.path ?? []),
    };
  }

  #listenerFor(component: Component): SocketListener {
    const id = COMPONENT_IDS[component];
    const hear = (from?: Endpoint): void => void (id === 1 && this.#watch.hear(from));
    return {
      onChange: () => this.#onChange(),
      onKeepAlive: hear,
      receive: (packet, from) => {
        const isVerified = this.#ice.isVerified(id, from);
        hear(from);
        // A stranger must not win by latching what it could not by a check.
        if (isVerified || !this.#ice.hasConnected) {
          this.#listener.receive(packet, from, component, isVerified);
        }
      },
    };
  }

  #onSilence(): void {
    if (this.#options.isAnswered?.() === false) {
      this.#watch.start();
      return;
    }
    if (this.#ice.hasConnected || this.path?.via === 'relay') return;
    if (!this.#peer.isReachableByRelay) return;
    this.#options.nat.settings.logger?.info({}, 'no audio on the direct path: moving to the relay');
    this.#hasDirectFailed = true;
    this.#onChange();
  }

  #onChange(): void {
    if (this.#isClosed) return;
    this.#update();
    this.#reviewVerdict();
    this.#options.onChange();
  }

  #update(): void {
    if (this.#isClosed) return;
    this.#router.update();
    this.#sockets.update();
  }

  /** A late NAT check may leave the endpoints as they are, and yet show them to be a risk. */
  #reviewVerdict(): void {
    const [{ told }, best] = [this.#advertiser, this.#best];
    if (!told || !best || told.rtp.via === best.rtp.via || this.#ice.agent) return;
    if (this.#sockets.isGathering || this.#options.nat.isBusy || hasMoved(told, best)) return;
    this.#advertiser.tell(best);
    this.#router.update();
  }
}
