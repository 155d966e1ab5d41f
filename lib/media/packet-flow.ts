import type { Clock } from '../base/clock.js';
import { type Endpoint, sameEndpoint } from '../net/endpoint.js';
import { payloadTypeOf } from '../rtp/header.js';
import { Latch } from '../rtp/latch.js';
import { OutgoingStream } from '../rtp/outgoing-stream.js';
import type { Codec } from '../sdp/codecs.js';
import { sends } from '../sdp/direction.js';
import type { OfferAnswer } from '../sdp/offer-answer.js';
import { packetKind } from '../wire/packet-kind.js';
import { CallAudio, type SignallingHooks } from './audio/call-audio.js';
import { Formats, isTelephoneEvent } from './audio/formats.js';
import type { KeyExchange } from './audio/key-exchange.js';
import { LatchPrimer } from './audio/latch-primer.js';
import type { PathFacts } from './audio/silence/cause.js';
import type { Media } from './media.js';
import type { NatMonitor } from './nat-monitor.js';
import type { Component } from './path/socket-pair.js';
import type { MediaTransport } from './path/transport.js';

/** What is played before ICE has a pair may be lost, so it waits this long for one. */
const FIRST_PAIR_TIMEOUT_MS = 1000;

interface FlowOptions extends SignallingHooks {
  /** Whose events this raises. */
  readonly media: Media;
  readonly nat: NatMonitor;
  readonly sdp: OfferAnswer;
  readonly keys: KeyExchange;
  readonly transport: MediaTransport;
  readonly closed: AbortSignal;
}

/** A call's RTP and RTCP, between the transport and the host: through SRTP, the latch and audio. */
export class PacketFlow {
  readonly packets = { sent: 0, received: 0, ignored: 0 };
  readonly latch = new Latch();
  readonly formats: Formats;
  readonly audio: CallAudio;
  readonly #options: FlowOptions;
  readonly #clock: Clock;
  readonly #stream = new OutgoingStream();
  readonly #primer: LatchPrimer;
  /** A host that has not listed telephone-event expects audio alone. */
  readonly #hidesEvents: boolean;
  #agreedAt = Infinity;

  constructor(options: FlowOptions) {
    const { media, nat, sdp, closed } = options;
    const { codecs, mediaTimeout, logger } = nat.settings;
    this.#options = options;
    this.#clock = nat.clock;
    this.#hidesEvents = !codecs.some(isTelephoneEvent);
    this.formats = new Formats(sdp);
    this.#primer = new LatchPrimer(media, nat.clock, (rtp) => this.#send('rtp', rtp));
    this.audio = new CallAudio({
      ...options,
      mediaTimeout,
      sendRtcp: (rtcp) => this.#send(sdp.remote?.audio.rtcpMux ? 'rtp' : 'rtcp', rtcp),
      pathFacts: () => this.#pathFacts,
      link: {
        clock: nat.clock,
        logger,
        formats: this.formats,
        stream: this.#stream,
        closed,
        maySend: () => sends(sdp.direction) && this.#hasPath,
        sendRtp: (rtp) => this.#sendRtp(rtp),
      },
    });
  }

  /** For each agreement. */
  restart(isFinal: boolean): void {
    this.#agreedAt = this.#clock.now();
    this.#primer.restart();
    this.audio.restart(isFinal);
  }

  shownToHost(codecs: readonly Codec[]): readonly Codec[] {
    return this.#hidesEvents ? codecs.filter((codec) => !isTelephoneEvent(codec)) : codecs;
  }

  sendHostsRtp(rtp: Buffer): boolean {
    if (!sends(this.#options.sdp.direction)) return false;
    return this.#sendRtp(this.#stream.adopt(rtp, this.#clock.now()));
  }

  /** `isVerified` says that ICE has checked the source. */
  receive(received: Buffer, from: Endpoint, component: Component, isVerified: boolean): void {
    const { media, sdp, keys, transport } = this.#options;
    // Before the latch, so that only an authentic packet can move it.
    const packet = keys.unprotect(received);
    if (!packet) {
      this.packets.ignored += 1;
      this.audio.receiveUnreadable(received);
      return;
    }
    const [kind, now] = [packetKind(packet), this.#clock.now()];
    if (kind === 'rtcp' && (isVerified || this.latch.admitRtcp(packet, from))) {
      transport.aimAt(this.latch);
      this.audio.receiveRtcp(packet, now);
      media.emit('rtcp', packet, from);
      return;
    }
    const isRtp = component === 'rtp' && kind === 'rtp';
    const admitted = !isRtp ? [] : isVerified ? [packet] : this.#admit(packet, from, now);
    const delivered = sdp.onHold ? [] : admitted;
    // Packets held while the source was checked are no longer ignored.
    this.packets.ignored += 1 - delivered.length;
    for (const each of admitted) this.audio.measure(each, now);
    for (const each of delivered) this.#deliver(each, from, now);
  }

  close(): void {
    this.#primer.stop();
    this.audio.close();
  }

  get #hasPath(): boolean {
    const { peer, isChecking } = this.#options.transport;
    return !!peer && (!isChecking || this.#clock.now() - this.#agreedAt > FIRST_PAIR_TIMEOUT_MS);
  }

  get #pathFacts(): PathFacts | undefined {
    const { nat, sdp, transport } = this.#options;
    const { advertised, hasIceFailed, path } = transport;
    const promised = sdp.remote?.rtp ?? sdp.remote?.iceDefault;
    const range = nat.settings.mediaPorts;
    if (!advertised || !promised) return undefined;
    const ice = hasIceFailed ? 'failed' : path?.ice ? 'connected' : undefined;
    const ports = range && `UDP ${range.min}-${range.max}`;
    return { advertised, promised, ice, ports, local: nat.localAddress, nat: nat.report };
  }

  #sendRtp(rtp: Buffer): boolean {
    if (!this.#send('rtp', rtp)) return false;
    this.packets.sent += 1;
    this.#stream.count(rtp);
    return true;
  }

  #send(component: Component, packet: Buffer): boolean {
    const sealed = this.#options.keys.protect(packet);
    return sealed !== undefined && this.#options.transport.send(component, sealed);
  }

  /** A stranger must at least speak a codec of this call. The peer may send what it likes. */
  #admit(packet: Buffer, from: Endpoint, now: number): Buffer[] {
    const peer = this.latch.rtp;
    const isPeer = peer && sameEndpoint(peer, from);
    if (!isPeer && !this.#options.sdp.codecOf(payloadTypeOf(packet))) return [];
    const admitted = this.latch.admit(packet, from, now);
    if (!isPeer) this.#options.transport.aimAt(this.latch);
    return admitted;
  }

  #deliver(rtp: Buffer, from: Endpoint, now: number): void {
    const { kind } = this.formats.incoming(payloadTypeOf(rtp));
    this.audio.receiveRtp(rtp, now);
    if (kind === 'telephone-event' && this.#hidesEvents) return;
    this.packets.received += 1;
    this.#options.media.emit('rtp', rtp, from);
  }
}
