import { EventEmitter } from 'node:events';
import { messageOf } from '../base/errors.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import { Latch, payloadTypeOf } from '../rtp/latch.js';
import type { Codec } from '../sdp/codecs.js';
import { sends } from '../sdp/direction.js';
import { OfferAnswer, type Role } from '../sdp/offer-answer.js';
import { type PeerDescription, readPeerDescription } from '../sdp/peer-description.js';
import type { MediaDirection } from '../sdp/read.js';
import { packetKind } from '../wire/packet-kind.js';
import type { Advertised, Media, MediaEvents } from './media.js';
import type { NatMonitor } from './nat-monitor.js';
import { type Component, SocketPair } from './socket-pair.js';

export interface SessionOptions {
  readonly nat: NatMonitor;
  readonly codecs: readonly Codec[];
  /** The address of ours that the peer at this address reaches without the NAT, if any. */
  readonly directAddressFor: (peer: string) => string | undefined;
  /** The address that we dialled, which is all that a first offer knows of the peer. */
  readonly dialled: string | undefined;
  /** Called when `isStale` may have changed. */
  readonly onChange: () => void;
}

/** One call's audio: its offers and answers, and the packets between the host and the peer. */
export class MediaSession extends EventEmitter<MediaEvents> implements Media {
  readonly packets = { sent: 0, received: 0, ignored: 0 };
  /** Why the peer's last description was refused, which sip.js tells only its log. */
  refusal: string | undefined;
  readonly #options: SessionOptions;
  readonly #sockets: SocketPair;
  readonly #latch = new Latch();
  readonly #sdp: OfferAnswer<Advertised>;
  #announced: Advertised | undefined;

  constructor(options: SessionOptions) {
    super();
    this.#options = options;
    this.#sdp = new OfferAnswer(options.codecs);
    this.#sockets = new SocketPair(
      options.nat,
      (...args) => this.#receive(...args),
      () => {
        this.#reviewVerdict();
        options.onChange();
      },
    );
    if (options.dialled) this.#sockets.useDirectAddress(options.directAddressFor(options.dialled));
  }

  get advertised(): Advertised | undefined {
    return this.#sdp.local.transport;
  }

  get peer(): Endpoint | undefined {
    return this.#latch.rtp;
  }

  get codecs(): readonly Codec[] {
    return this.#sdp.codecs;
  }

  get direction(): MediaDirection {
    return this.#sdp.direction;
  }

  get hasPeerDescription(): boolean {
    return this.#sdp.remote !== undefined;
  }

  /** Whether the peer was told other endpoints than it would be told now. */
  get isStale(): boolean {
    const [told, best] = [this.advertised, this.#sockets.best];
    return !!told && !!best && !this.#sockets.isGathering && hasMoved(told, best);
  }

  send(rtp: Uint8Array): boolean {
    const sent = sends(this.direction) && this.#sockets.send('rtp', rtp);
    if (sent) this.packets.sent += 1;
    return sent;
  }

  sendRtcp(rtcp: Uint8Array): boolean {
    return this.#sockets.send(this.#sdp.remote?.audio.rtcpMux ? 'rtp' : 'rtcp', rtcp);
  }

  /** Throws `INVALID_SDP` for a description that `accept` would refuse. */
  read(sdp: string): PeerDescription {
    const { nat, codecs } = this.#options;
    try {
      return readPeerDescription(sdp, codecs, nat.settings.family);
    } catch (error) {
      this.refusal = messageOf(error);
      nat.settings.logger?.warn({ reason: this.refusal }, "refused the peer's SDP");
      throw error;
    }
  }

  /** Takes the peer's offer or answer. One that is refused changes nothing. */
  async accept(sdp: string, { isFinal = true } = {}): Promise<void> {
    const remote = this.read(sdp);
    const role = this.#sdp.accept(remote, isFinal);
    if (remote.rtp) {
      this.#latch.expect(remote.rtp, remote.rtcp, this.#options.nat.clock.now());
      this.#sockets.useDirectAddress(this.#options.directAddressFor(remote.rtp.address));
    }
    // Another fork may yet answer without rtcp-mux, so early media closes no socket.
    await this.#sockets.open({ rtcp: !remote.audio.rtcpMux || !isFinal });
    this.#sockets.aimAt(this.#latch);
    if (role === 'answer') this.emit('negotiate');
  }

  async describe(role: Role, onHold: boolean): Promise<string> {
    if (!this.#sdp.remote) await this.#sockets.open({ rtcp: true });
    const advertised = await this.#sockets.gather();
    const sdp = this.#sdp.describe(role, advertised, onHold);
    this.#announce(advertised);
    if (role === 'answer') this.emit('negotiate');
    return sdp;
  }

  withdrawOffer(): void {
    this.#sdp.withdrawOffer();
  }

  close(): Promise<void> {
    return this.#sockets.close();
  }

  #announce(advertised: Advertised): void {
    const { rtp, via, warning } = advertised;
    const last = this.#announced;
    if (last?.via === via && !hasMoved(last, advertised)) return;
    this.#announced = advertised;
    const { logger } = this.#options.nat.settings;
    const fields = { rtp: formatEndpoint(rtp), via };
    if (warning) logger?.warn(fields, warning);
    else logger?.info(fields, 'advertising media');
    this.emit('advertise', advertised);
  }

  /** A late NAT check may leave the endpoints as they are, and yet show them to be a risk. */
  #reviewVerdict(): void {
    const [told, best] = [this.advertised, this.#sockets.best];
    if (!told || !best || told.via === best.via || this.#sockets.isGathering) return;
    if (hasMoved(told, best) || this.#options.nat.isBusy) return;
    this.#sdp.local = { ...this.#sdp.local, transport: best };
    this.#announce(best);
  }

  #receive(packet: Buffer, from: Endpoint, component: Component): void {
    const kind = packetKind(packet);
    if (kind === 'rtcp' && this.#latch.admitRtcp(packet, from)) {
      this.#sockets.aimAt(this.#latch);
      this.emit('rtcp', packet, from);
      return;
    }
    const isOurs = component === 'rtp' && kind === 'rtp' && this.#mayCome(packet, from);
    const admitted = isOurs ? this.#latch.admit(packet, from, this.#options.nat.clock.now()) : [];
    this.#sockets.aimAt(this.#latch);
    const delivered = this.#sdp.local.onHold ? [] : admitted;
    // Packets held while the source was checked now count as received.
    this.packets.ignored += 1 - delivered.length;
    this.packets.received += delivered.length;
    for (const each of delivered) this.emit('rtp', each, from);
  }

  /** A stranger must at least speak a codec of this call. The peer may send what it likes. */
  #mayCome(packet: Buffer, from: Endpoint): boolean {
    if (this.peer && sameEndpoint(this.peer, from)) return true;
    const type = payloadTypeOf(packet);
    return [...this.codecs, ...this.#options.codecs].some((codec) => codec.payloadType === type);
  }
}

/** An RTCP socket that rtcp-mux has made needless is no news to the peer. */
function hasMoved(told: Advertised, { rtp, rtcp }: Advertised): boolean {
  const hasRtcpMoved = rtcp !== undefined && !(told.rtcp && sameEndpoint(told.rtcp, rtcp));
  return hasRtcpMoved || !sameEndpoint(told.rtp, rtp);
}
