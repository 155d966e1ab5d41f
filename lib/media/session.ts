import { EventEmitter } from 'node:events';
import { codeOf, messageOf } from '../base/errors.js';
import { type Endpoint, sameEndpoint } from '../net/endpoint.js';
import { Latch, payloadTypeOf } from '../rtp/latch.js';
import type { Codec } from '../sdp/codecs.js';
import { sends } from '../sdp/direction.js';
import { OfferAnswer, type Role } from '../sdp/offer-answer.js';
import { type PeerDescription, readPeerDescription } from '../sdp/peer-description.js';
import type { MediaDirection } from '../sdp/read.js';
import { packetKind } from '../wire/packet-kind.js';
import { LatchPrimer } from './latch-primer.js';
import type { Advertised, Media, MediaEvents } from './media.js';
import type { NatSettings } from './nat-monitor.js';
import { type Component, callEnded } from './path/socket-pair.js';
import { MediaTransport, type TransportOptions } from './path/transport.js';
import { resolvePeer } from './resolve-peer.js';

export interface SessionOptions extends TransportOptions {}

export interface AcceptOptions {
  /** Left out, it is an answer while an offer of ours is out. */
  readonly role?: Role | undefined;
  /** False for early media, which a later answer replaces. */
  readonly isFinal?: boolean | undefined;
}

/** One call's audio: its offers and answers, and the packets between the host and the peer. */
export class MediaSession extends EventEmitter<MediaEvents> implements Media {
  readonly packets = { sent: 0, received: 0, ignored: 0 };
  /** Why the peer's last description was refused, which sip.js tells only its log. */
  refusal: string | undefined;
  readonly #settings: NatSettings;
  readonly #transport: MediaTransport;
  readonly #sdp: OfferAnswer;
  readonly #latch = new Latch();
  readonly #primer: LatchPrimer;
  readonly #life = new AbortController();
  #lastRead: PeerDescription | undefined;

  constructor(options: SessionOptions) {
    super();
    const { settings, clock } = options.nat;
    this.#settings = settings;
    this.#sdp = new OfferAnswer(settings.codecs);
    this.#transport = new MediaTransport(options, {
      receive: this.#receive.bind(this),
      onAdvertise: (advertised) => this.emit('advertise', advertised),
    });
    this.#primer = new LatchPrimer(this, clock, (rtp) => this.#sendRtp(rtp));
  }

  get advertised(): Advertised | undefined {
    return this.#transport.advertised;
  }

  get peer(): Endpoint | undefined {
    return this.#transport.peer ?? this.#latch.rtp;
  }

  get codecs(): readonly Codec[] {
    return this.#sdp.codecs;
  }

  get receiveCodecs(): readonly Codec[] {
    return this.#sdp.receiveCodecs;
  }

  get direction(): MediaDirection {
    return this.#sdp.direction;
  }

  get hasPeerDescription(): boolean {
    return this.#sdp.remote !== undefined;
  }

  /** Whether the peer needs a new offer to learn where we are. */
  get isStale(): boolean {
    return this.#transport.isStale;
  }

  send(rtp: Uint8Array): boolean {
    const sent = sends(this.direction) && this.#sendRtp(rtp);
    if (sent) this.packets.sent += 1;
    return sent;
  }

  sendRtcp(rtcp: Uint8Array): boolean {
    return this.#transport.send(this.#sdp.remote?.audio.rtcpMux ? 'rtp' : 'rtcp', rtcp);
  }

  /** Throws `INVALID_SDP` for a description that `accept` would refuse, unless DNS is to blame. */
  read(sdp: string, isFinal = true): PeerDescription {
    try {
      return readPeerDescription(sdp, this.#settings.codecs, this.#settings.family);
    } catch (error) {
      throw this.#refuse(error, isFinal);
    }
  }

  /** Before a call rings: rejects with `INVALID_SDP` for its offer, or `LIMIT_EXCEEDED` for ports. */
  async screen(offer: string | undefined): Promise<void> {
    const remote = offer === undefined ? undefined : this.read(offer);
    if (remote?.hostNames.length) await this.#resolve(remote, true);
    if (this.#settings.mediaPorts) await this.#transport.open();
  }

  /** Takes the peer's offer or answer. One that is refused changes nothing. */
  async accept(sdp: string, options: AcceptOptions = {}): Promise<void> {
    const expected = this.#sdp.state === 'have-local-offer' ? 'answer' : 'offer';
    const { role = expected, isFinal = true } = options;
    const read = this.read(sdp, isFinal);
    this.#lastRead = read;
    const remote = read.hostNames.length > 0 ? await this.#resolve(read, isFinal) : read;
    // The latest description wins, also over one whose DNS answer was slow.
    if (read !== this.#lastRead) return;
    this.#sdp.accept(role, remote, isFinal);
    if (remote.rtp) this.#latch.expect(remote.rtp, remote.rtcp, this.#now);
    await this.#transport.accept(remote, role, isFinal);
    this.#transport.aimAt(this.#latch);
    if (role === 'answer') this.#onAgreed();
  }

  async describe(role: Role, onHold: boolean): Promise<string> {
    const transport = await this.#transport.describe(role, !this.#sdp.remote);
    const sdp = this.#sdp.describe(role, transport, onHold);
    if (role === 'answer') this.#onAgreed();
    return sdp;
  }

  withdrawOffer(): void {
    if (this.#sdp.withdrawOffer()) this.#transport.withdrawOffer();
  }

  close(): Promise<void> {
    this.#life.abort(callEnded());
    this.#primer.stop();
    return this.#transport.close();
  }

  get #now(): number {
    return this.#settings.platform.clock.now();
  }

  #resolve(remote: PeerDescription, isFinal: boolean): Promise<PeerDescription> {
    return resolvePeer(remote, this.#settings, this.#life.signal).catch((error: unknown) => {
      throw codeOf(error) === 'INVALID_SDP' ? this.#refuse(error, isFinal) : error;
    });
  }

  /** A call goes on without its early media, so that is not why it may fail later. */
  #refuse(error: unknown, isFinal: boolean): unknown {
    const reason = messageOf(error);
    if (isFinal) this.refusal = reason;
    if (isFinal) this.#settings.logger?.warn({ reason }, "refused the peer's SDP");
    else this.#settings.logger?.info({ reason }, 'going on without early media');
    return error;
  }

  #onAgreed(): void {
    if (this.#life.signal.aborted) return;
    this.#primer.restart();
    this.emit('negotiate');
  }

  #sendRtp(rtp: Uint8Array): boolean {
    return this.#transport.send('rtp', rtp);
  }

  #receive(packet: Buffer, from: Endpoint, component: Component, isVerified: boolean): void {
    const kind = packetKind(packet);
    if (kind === 'rtcp' && (isVerified || this.#latch.admitRtcp(packet, from))) {
      this.#transport.aimAt(this.#latch);
      this.emit('rtcp', packet, from);
      return;
    }
    const isRtp = component === 'rtp' && kind === 'rtp';
    const admitted = !isRtp ? [] : isVerified ? [packet] : this.#admit(packet, from);
    const delivered = this.#sdp.onHold ? [] : admitted;
    // Packets held while the source was checked now count as received.
    this.packets.ignored += 1 - delivered.length;
    this.packets.received += delivered.length;
    for (const each of delivered) this.emit('rtp', each, from);
  }

  /** A stranger must at least speak a codec of this call. The peer may send what it likes. */
  #admit(packet: Buffer, from: Endpoint): Buffer[] {
    const peer = this.#latch.rtp;
    const isPeer = peer && sameEndpoint(peer, from);
    if (!isPeer && !this.#sdp.codecOf(payloadTypeOf(packet))) return [];
    const admitted = this.#latch.admit(packet, from, this.#now);
    if (!isPeer) this.#transport.aimAt(this.#latch);
    return admitted;
  }
}
