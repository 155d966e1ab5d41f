import { isPublicAddress } from '../../net/address.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../../net/endpoint.js';
import type { Role } from '../../sdp/offer-answer.js';
import type { OwnTransport } from '../../sdp/own-description.js';
import type { PeerDescription } from '../../sdp/peer-description.js';
import type { Advertised } from '../media.js';
import type { NatMonitor } from '../nat-monitor.js';
import { type Component, type Destinations, SocketPair } from './socket-pair.js';

export interface TransportOptions {
  readonly nat: NatMonitor;
  /** The address that we dialled, which is all that a first offer knows of the peer. */
  readonly dialled?: string | undefined;
  /** The address that an incoming call's first SIP message came from. */
  readonly calledFrom?: string | undefined;
  /** Called when `isStale` may have changed. */
  readonly onChange: () => void;
}

export interface TransportListener {
  /** Gets all but STUN and TURN. `isVerified` says that ICE has checked the source. */
  receive(packet: Buffer, from: Endpoint, component: Component, isVerified: boolean): void;
  onAdvertise(advertised: Advertised): void;
}

/** The way between one call and its peer: what to advertise, and which path packets take. */
export class MediaTransport {
  /** What our last description said. */
  advertised: Advertised | undefined;
  readonly #options: TransportOptions;
  readonly #listener: TransportListener;
  readonly #sockets: SocketPair;
  #beforeOffer: Advertised | undefined;
  #announced: Advertised | undefined;
  /** A caller behind another NAT may well use the same private addresses as our own LAN. */
  #isBehindOtherNat: boolean;

  constructor(options: TransportOptions, listener: TransportListener) {
    const { nat, dialled, calledFrom } = options;
    this.#options = options;
    this.#listener = listener;
    this.#isBehindOtherNat =
      !!calledFrom && isPublicAddress(calledFrom) && calledFrom !== nat.outsideAddress;
    this.#sockets = new SocketPair(
      nat,
      (packet, from, component) => listener.receive(packet, from, component, false),
      () => {
        this.#reviewVerdict();
        options.onChange();
      },
    );
    if (dialled) this.#sockets.useDirectAddress(nat.directAddressFor(dialled));
  }

  /** Where RTP goes. */
  get peer(): Endpoint | undefined {
    return this.#sockets.peer;
  }

  /** Whether the peer was told other endpoints than it would be told now. */
  get isStale(): boolean {
    const [told, best] = [this.advertised, this.#sockets.best];
    return !!told && !!best && !this.#sockets.isGathering && hasMoved(told, best);
  }

  /** Binds the RTP port ahead of any description. */
  open(): Promise<void> {
    return this.#sockets.open({ rtcp: false });
  }

  async accept(remote: PeerDescription, _role: Role, isFinal: boolean): Promise<void> {
    if (remote.rtp) this.#locatePeer(remote.rtp.address);
    // Another fork may yet answer without rtcp-mux, so early media closes no socket.
    await this.#sockets.open({ rtcp: !remote.audio.rtcpMux || !isFinal });
  }

  async describe(_role: Role, isFirst: boolean): Promise<OwnTransport> {
    if (isFirst) await this.#sockets.open({ rtcp: true });
    const advertised = await this.#sockets.gather();
    this.#beforeOffer = this.advertised;
    this.#advertise(advertised);
    return advertised;
  }

  withdrawOffer(): void {
    this.advertised = this.#beforeOffer;
  }

  aimAt(peer: Destinations): void {
    this.#sockets.aimAt(peer);
  }

  send(component: Component, packet: Uint8Array): boolean {
    return this.#sockets.send(component, packet);
  }

  close(): Promise<void> {
    return this.#sockets.close();
  }

  #locatePeer(address: string): void {
    // Then the call came through a PBX, which may yet join us to a phone on our own LAN.
    if (isPublicAddress(address)) this.#isBehindOtherNat = false;
    const { nat } = this.#options;
    this.#sockets.useDirectAddress(
      this.#isBehindOtherNat ? undefined : nat.directAddressFor(address),
    );
  }

  #advertise(advertised: Advertised): void {
    const { rtp, via, warning } = advertised;
    const last = this.#announced;
    this.advertised = advertised;
    if (last?.via === via && !hasMoved(last, advertised)) return;
    this.#announced = advertised;
    const { logger } = this.#options.nat.settings;
    const fields = { rtp: formatEndpoint(rtp), via };
    if (warning) logger?.warn(fields, warning);
    else logger?.info(fields, 'advertising media');
    this.#listener.onAdvertise(advertised);
  }

  /** A late NAT check may leave the endpoints as they are, and yet show them to be a risk. */
  #reviewVerdict(): void {
    const [told, best] = [this.advertised, this.#sockets.best];
    if (!told || !best || told.via === best.via || this.#sockets.isGathering) return;
    if (!hasMoved(told, best) && !this.#options.nat.isBusy) this.#advertise(best);
  }
}

/** An RTCP socket that rtcp-mux has made needless is no news to the peer. */
function hasMoved(told: Advertised, { rtp, rtcp }: Advertised): boolean {
  const hasRtcpMoved = rtcp !== undefined && !(told.rtcp && sameEndpoint(told.rtcp, rtcp));
  return hasRtcpMoved || !sameEndpoint(told.rtp, rtp);
}
