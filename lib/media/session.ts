import { codeOf, messageOf } from '../base/errors.js';
import { readIce } from '../ice/index.js';
import type { Endpoint } from '../net/endpoint.js';
import type { MediaStats } from '../rtp/statistics.js';
import type { Codec } from '../sdp/codecs.js';
import { receives } from '../sdp/direction.js';
import { OfferAnswer, type Role } from '../sdp/offer-answer.js';
import { type PeerDescription, readPeerDescription } from '../sdp/peer-description.js';
import type { MediaDirection } from '../sdp/read.js';
import { asBuffer } from '../wire/header.js';
import type { SignallingHooks } from './audio/call-audio.js';
import { CallEmitter, quietAtCallEnd } from './audio/call-end.js';
import type { DtmfOptions } from './audio/dtmf/sender.js';
import { sampleRateOf, withTelephoneEvent } from './audio/formats.js';
import { KeyExchange } from './audio/key-exchange.js';
import type { Samples } from './audio/sample-source.js';
import { callsByAttachment } from './call-registry.js';
import type { Advertised, Media, MediaEvents, MediaPath } from './media.js';
import type { NatSettings } from './nat-monitor.js';
import { PacketFlow } from './packet-flow.js';
import { CALL_ENDED } from './path/socket-pair.js';
import { MediaTransport, type TransportOptions } from './path/transport.js';
import { resolvePeer } from './resolve-peer.js';

export interface SessionOptions extends TransportOptions, SignallingHooks {}

export interface AcceptOptions {
  /** Left out, it is an answer while an offer of ours is out. */
  readonly role?: Role | undefined;
  /** False for early media, which a later answer replaces. */
  readonly isFinal?: boolean | undefined;
}

/** One call's audio: its offers and answers, and what the host sees of it. */
export class MediaSession extends CallEmitter<MediaEvents> implements Media {
  readonly packets: Media['packets'];
  /** Why the peer's last description was refused, which sip.js tells only its log. */
  refusal: string | undefined;
  readonly #settings: NatSettings;
  readonly #transport: MediaTransport;
  readonly #sdp: OfferAnswer;
  readonly #keys: KeyExchange;
  /** The host's, and telephone-event. */
  readonly #codecs: readonly Codec[];
  readonly #flow: PacketFlow;
  readonly #life = new AbortController();
  /** Spares reading the first offer a second time. */
  #screened: { readonly offer: string | undefined; readonly remote: PeerDescription } | undefined;
  #lastRead: PeerDescription | undefined;

  constructor(options: SessionOptions) {
    super();
    const { settings } = options.nat;
    this.#settings = settings;
    const { srtp: mode, logger } = settings;
    this.#codecs = withTelephoneEvent(settings.codecs);
    this.#sdp = new OfferAnswer(this.#codecs);
    this.#keys = new KeyExchange({ mode, logger, isSignallingSecure: options.isSignallingSecure });
    this.#transport = new MediaTransport(options, {
      receive: (packet, from, component, isVerified) =>
        this.#flow.receive(packet, from, component, isVerified),
      onOpen: (stun) => callsByAttachment.set(stun, this),
      onPath: (path) => this.emit('path', path),
      onAdvertise: (advertised) => this.emit('advertise', advertised),
    });
    this.#flow = new PacketFlow({
      ...options,
      media: this,
      sdp: this.#sdp,
      keys: this.#keys,
      transport: this.#transport,
      closed: this.#life.signal,
    });
    this.packets = this.#flow.packets;
  }

  get advertised(): Advertised | undefined {
    return this.#transport.advertised;
  }

  get peer(): Endpoint | undefined {
    return this.#transport.peer ?? this.#flow.latch.rtp;
  }

  get path(): MediaPath | undefined {
    return this.#transport.path;
  }

  get codecs(): readonly Codec[] {
    return this.#flow.shownToHost(this.#sdp.codecs);
  }

  get receiveCodecs(): readonly Codec[] {
    return this.#flow.shownToHost(this.#sdp.receiveCodecs);
  }

  get direction(): MediaDirection {
    return this.#sdp.direction;
  }

  get encrypted(): boolean {
    return this.#keys.isEncrypted;
  }

  get sampleRate(): number | undefined {
    return this.#flow.formats.voice && sampleRateOf(this.#flow.formats.voice);
  }

  get stats(): MediaStats {
    return this.#flow.audio.stats;
  }

  get hasPeerDescription(): boolean {
    return this.#sdp.remote !== undefined;
  }

  /** Whether our last description asked the peer not to send. */
  get isOnHold(): boolean {
    return this.#sdp.onHold;
  }

  /** Whether no offer waits for its answer. */
  get isStable(): boolean {
    return this.#sdp.state === 'stable';
  }

  /** Whether the peer needs a new offer to learn where we are. */
  get isStale(): boolean {
    return this.#transport.isStale;
  }

  play(samples: Samples, options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    return quietAtCallEnd(this.#flow.audio.player.play(samples, options.signal));
  }

  sendDtmf(keys: string, options: DtmfOptions = {}): Promise<void> {
    return quietAtCallEnd(this.#flow.audio.keys.send(keys, options));
  }

  /** Takes the body of a SIP INFO. Returns whether it was a key press. */
  receiveInfo(contentType: string, body: string): boolean {
    return this.#flow.audio.receiveInfo(contentType, body);
  }

  send(rtp: Uint8Array): boolean {
    return this.#flow.sendHostsRtp(asBuffer(rtp));
  }

  sendRtcp(rtcp: Uint8Array): boolean {
    return this.#flow.audio.sendHostsRtcp(asBuffer(rtcp));
  }

  /** Throws `INVALID_SDP` for a description that `accept` would refuse, unless DNS is to blame. */
  read(sdp: string, role: Role = 'offer', isFinal = true): PeerDescription {
    const { family, ice } = this.#settings;
    try {
      return readPeerDescription(
        sdp,
        this.#codecs,
        family,
        (stream) => this.#keys.faultOf(stream, role),
        (attributes) => (ice === false ? undefined : readIce(attributes)?.candidates),
      );
    } catch (error) {
      throw this.#refuse(error, isFinal);
    }
  }

  /** Before a call rings: rejects with `INVALID_SDP` for its offer, or `LIMIT_EXCEEDED` for ports. */
  async screen(offer: string | undefined): Promise<void> {
    const remote = offer === undefined ? undefined : this.read(offer);
    this.#screened = remote && { offer, remote };
    if (remote?.hostNames.length) await this.#resolve(remote, true);
    if (this.#settings.mediaPorts) await this.open();
  }

  /** Binds the RTP port ahead of any description. */
  open(): Promise<void> {
    return this.#transport.open();
  }

  /** Takes the peer's offer or answer. One that is refused changes nothing. */
  async accept(sdp: string, options: AcceptOptions = {}): Promise<void> {
    const expected = this.#sdp.state === 'have-local-offer' ? 'answer' : 'offer';
    const { role = expected, isFinal = true } = options;
    const screened = role === 'offer' && sdp === this.#screened?.offer && this.#screened?.remote;
    this.#screened = undefined;
    const read = screened || this.read(sdp, role, isFinal);
    this.#lastRead = read;
    const remote = read.hostNames.length > 0 ? await this.#resolve(read, isFinal) : read;
    // The latest description wins, also over one whose DNS answer was slow.
    if (read !== this.#lastRead) return;
    this.#sdp.accept(role, remote, isFinal);
    this.#keys.accept(remote.audio, role);
    this.#flow.formats.update();
    if (remote.rtp) this.#flow.latch.expect(remote.rtp, remote.rtcp, this.#now);
    await this.#transport.accept(remote, role, isFinal);
    this.#transport.aimAt(this.#flow.latch);
    if (role === 'answer') this.#onAgreed(isFinal);
  }

  async describe(role: Role, onHold: boolean): Promise<string> {
    const transport = await this.#transport.describe(role, !this.#sdp.remote);
    const sdp = this.#sdp.describe(role, this.#keys.describe(transport), onHold);
    this.#flow.formats.update();
    if (role === 'answer') this.#onAgreed(true);
    return sdp;
  }

  withdrawOffer(): void {
    if (this.#sdp.withdrawOffer()) this.#transport.withdrawOffer();
  }

  close(): Promise<void> {
    this.#life.abort(CALL_ENDED);
    const closing = this.#transport.close();
    // Last, as it hands the host the audio that still waits.
    this.#flow.close();
    return closing;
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

  #onAgreed(isFinal: boolean): void {
    if (this.#life.signal.aborted) return;
    this.#flow.restart(isFinal);
    this.emit('negotiate');
    if (isFinal) this.#transport.expectAudio(receives(this.direction));
  }
}
