import { codeOf, messageOf } from '../base/errors.js';
import { type Endpoint, sameEndpoint } from '../net/endpoint.js';
import { asBuffer, payloadTypeOf } from '../rtp/header.js';
import { Latch } from '../rtp/latch.js';
import { OutgoingStream } from '../rtp/outgoing-stream.js';
import type { MediaStats } from '../rtp/statistics.js';
import type { Codec } from '../sdp/codecs.js';
import { receives, sends } from '../sdp/direction.js';
import { OfferAnswer, type Role } from '../sdp/offer-answer.js';
import { type PeerDescription, readPeerDescription } from '../sdp/peer-description.js';
import type { MediaDirection } from '../sdp/read.js';
import { packetKind } from '../wire/packet-kind.js';
import { CallAudio, type SignallingHooks } from './audio/call-audio.js';
import { CallEmitter, quietAtCallEnd } from './audio/call-end.js';
import type { DtmfOptions } from './audio/dtmf/sender.js';
import { Formats, isTelephoneEvent, sampleRateOf, withTelephoneEvent } from './audio/formats.js';
import { KeyExchange } from './audio/key-exchange.js';
import { LatchPrimer } from './audio/latch-primer.js';
import type { Samples } from './audio/sample-source.js';
import type { PathFacts } from './audio/silence/cause.js';
import { callsByAttachment } from './call-registry.js';
import type { Advertised, Media, MediaEvents, MediaPath } from './media.js';
import type { NatMonitor, NatSettings } from './nat-monitor.js';
import { CALL_ENDED, type Component } from './path/socket-pair.js';
import { MediaTransport, type TransportOptions } from './path/transport.js';
import { resolvePeer } from './resolve-peer.js';

export interface SessionOptions extends TransportOptions, SignallingHooks {}

export interface AcceptOptions {
  /** Left out, it is an answer while an offer of ours is out. */
  readonly role?: Role | undefined;
  /** False for early media, which a later answer replaces. */
  readonly isFinal?: boolean | undefined;
}

/** One call's audio: its offers and answers, and the packets between the host and the peer. */
export class MediaSession extends CallEmitter<MediaEvents> implements Media {
  readonly packets = { sent: 0, received: 0, ignored: 0 };
  /** Why the peer's last description was refused, which sip.js tells only its log. */
  refusal: string | undefined;
  readonly #settings: NatSettings;
  readonly #transport: MediaTransport;
  readonly #sdp: OfferAnswer;
  readonly #latch = new Latch();
  readonly #keys: KeyExchange;
  /** The host's, and telephone-event, which a host that has not listed it never sees. */
  readonly #codecs: readonly Codec[];
  readonly #hidesEvents: boolean;
  readonly #formats: Formats;
  readonly #stream = new OutgoingStream();
  readonly #audio: CallAudio;
  readonly #primer: LatchPrimer;
  readonly #life = new AbortController();
  /** Spares reading the first offer a second time. */
  #screened: { readonly offer: string | undefined; readonly remote: PeerDescription } | undefined;
  #lastRead: PeerDescription | undefined;

  constructor(options: SessionOptions) {
    super();
    const { settings, clock } = options.nat;
    this.#settings = settings;
    const { srtp: mode, mediaTimeout, logger } = settings;
    this.#codecs = withTelephoneEvent(settings.codecs);
    this.#hidesEvents = !settings.codecs.some(isTelephoneEvent);
    this.#sdp = new OfferAnswer(this.#codecs);
    this.#formats = new Formats(this.#sdp);
    this.#keys = new KeyExchange({ mode, logger, isSignallingSecure: options.isSignallingSecure });
    this.#transport = new MediaTransport(options, {
      receive: this.#receive.bind(this),
      onOpen: (stun) => callsByAttachment.set(stun, this),
      onPath: (path) => this.emit('path', path),
      onAdvertise: (advertised) => this.emit('advertise', advertised),
    });
    this.#primer = new LatchPrimer(this, clock, (rtp) => this.#send('rtp', rtp));
    this.#audio = new CallAudio({
      ...options,
      media: this,
      mediaTimeout,
      sendRtcp: (rtcp) => this.#send(this.#sdp.remote?.audio.rtcpMux ? 'rtp' : 'rtcp', rtcp),
      pathFacts: () => this.#pathFacts(options.nat),
      link: {
        clock,
        logger,
        formats: this.#formats,
        stream: this.#stream,
        closed: this.#life.signal,
        maySend: () => sends(this.direction),
        sendRtp: (rtp) => this.#sendRtp(rtp),
      },
    });
  }

  get advertised(): Advertised | undefined {
    return this.#transport.advertised;
  }

  get peer(): Endpoint | undefined {
    return this.#transport.peer ?? this.#latch.rtp;
  }

  get path(): MediaPath | undefined {
    return this.#transport.path;
  }

  get codecs(): readonly Codec[] {
    return this.#shown(this.#sdp.codecs);
  }

  get receiveCodecs(): readonly Codec[] {
    return this.#shown(this.#sdp.receiveCodecs);
  }

  get direction(): MediaDirection {
    return this.#sdp.direction;
  }

  get encrypted(): boolean {
    return this.#keys.isEncrypted;
  }

  get sampleRate(): number | undefined {
    return this.#formats.voice && sampleRateOf(this.#formats.voice);
  }

  get stats(): MediaStats {
    return this.#audio.stats;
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
    return quietAtCallEnd(this.#audio.player.play(samples, options.signal));
  }

  sendDtmf(keys: string, options: DtmfOptions = {}): Promise<void> {
    return quietAtCallEnd(this.#audio.keys.send(keys, options));
  }

  /** Takes the body of a SIP INFO. Returns whether it was a key press. */
  receiveInfo(contentType: string, body: string): boolean {
    return this.#audio.receiveInfo(contentType, body);
  }

  send(rtp: Uint8Array): boolean {
    return sends(this.direction) && this.#sendRtp(this.#stream.adopt(asBuffer(rtp), this.#now));
  }

  sendRtcp(rtcp: Uint8Array): boolean {
    return this.#audio.sendHostsRtcp(asBuffer(rtcp));
  }

  /** Throws `INVALID_SDP` for a description that `accept` would refuse, unless DNS is to blame. */
  read(sdp: string, role: Role = 'offer', isFinal = true): PeerDescription {
    try {
      return readPeerDescription(sdp, this.#codecs, this.#settings.family, (stream) =>
        this.#keys.faultOf(stream, role),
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
    const screened = role === 'offer' && sdp === this.#screened?.offer && this.#screened.remote;
    this.#screened = undefined;
    const read = screened || this.read(sdp, role, isFinal);
    this.#lastRead = read;
    const remote = read.hostNames.length > 0 ? await this.#resolve(read, isFinal) : read;
    // The latest description wins, also over one whose DNS answer was slow.
    if (read !== this.#lastRead) return;
    this.#sdp.accept(role, remote, isFinal);
    this.#keys.accept(remote.audio, role);
    this.#formats.update();
    if (remote.rtp) this.#latch.expect(remote.rtp, remote.rtcp, this.#now);
    await this.#transport.accept(remote, role, isFinal);
    this.#transport.aimAt(this.#latch);
    if (role === 'answer') this.#onAgreed(isFinal);
  }

  async describe(role: Role, onHold: boolean): Promise<string> {
    const transport = await this.#transport.describe(role, !this.#sdp.remote);
    const sdp = this.#sdp.describe(role, this.#keys.describe(transport), onHold);
    this.#formats.update();
    if (role === 'answer') this.#onAgreed(true);
    return sdp;
  }

  withdrawOffer(): void {
    if (this.#sdp.withdrawOffer()) this.#transport.withdrawOffer();
  }

  close(): Promise<void> {
    this.#life.abort(CALL_ENDED);
    this.#primer.stop();
    this.#audio.close();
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

  #onAgreed(isFinal: boolean): void {
    if (this.#life.signal.aborted) return;
    this.#primer.restart();
    this.#audio.restart(isFinal);
    this.emit('negotiate');
    if (isFinal) this.#transport.expectAudio(receives(this.direction));
  }

  #shown(codecs: readonly Codec[]): readonly Codec[] {
    return this.#hidesEvents ? codecs.filter((codec) => !isTelephoneEvent(codec)) : codecs;
  }

  #pathFacts({ report: nat, localAddress: local }: NatMonitor): PathFacts | undefined {
    const [advertised, promised] = [this.advertised, this.#sdp.remote?.rtp];
    const [range, { hasIceFailed }] = [this.#settings.mediaPorts, this.#transport];
    const ports = range && `UDP ${range.min}-${range.max}`;
    return advertised && promised && { advertised, promised, local, ports, nat, hasIceFailed };
  }

  #sendRtp(rtp: Buffer): boolean {
    if (!this.#send('rtp', rtp)) return false;
    this.packets.sent += 1;
    this.#stream.count(rtp);
    return true;
  }

  #send(component: Component, packet: Buffer): boolean {
    const sealed = this.#keys.protect(packet);
    return sealed !== undefined && this.#transport.send(component, sealed);
  }

  #receive(received: Buffer, from: Endpoint, component: Component, isVerified: boolean): void {
    // Before the latch, so that only an authentic packet can move it.
    const packet = this.#keys.unprotect(received);
    if (!packet) {
      this.packets.ignored += 1;
      this.#audio.receiveUnreadable(received);
      return;
    }
    const kind = packetKind(packet);
    if (kind === 'rtcp' && (isVerified || this.#latch.admitRtcp(packet, from))) {
      this.#transport.aimAt(this.#latch);
      this.#audio.receiveRtcp(packet, this.#now);
      this.emit('rtcp', packet, from);
      return;
    }
    const isRtp = component === 'rtp' && kind === 'rtp';
    const admitted = !isRtp ? [] : isVerified ? [packet] : this.#admit(packet, from);
    const delivered = this.#sdp.onHold ? [] : admitted;
    // Packets held while the source was checked are no longer ignored.
    this.packets.ignored += 1 - delivered.length;
    for (const each of admitted) this.#audio.measure(each, this.#now);
    for (const each of delivered) this.#deliver(each, from);
  }

  #deliver(rtp: Buffer, from: Endpoint): void {
    const { kind } = this.#formats.incoming(payloadTypeOf(rtp));
    this.#audio.receiveRtp(rtp, this.#now);
    if (kind === 'telephone-event' && this.#hidesEvents) return;
    this.packets.received += 1;
    this.emit('rtp', rtp, from);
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
