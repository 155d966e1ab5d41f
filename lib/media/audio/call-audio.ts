import { payloadTypeOf } from '../../rtp/header.js';
import { type MediaStats, Statistics } from '../../rtp/statistics.js';
import { receives } from '../../sdp/direction.js';
import { packetKind } from '../../wire/packet-kind.js';
import type { Media } from '../media.js';
import { Decoder } from './decoder.js';
import { DtmfReceiver } from './dtmf/receiver.js';
import { DtmfSender, type SendInfo } from './dtmf/sender.js';
import type { AudioLink } from './link.js';
import { Player } from './player.js';
import { Reporter } from './reporter.js';
import { explainSilence, type PathFacts, type SilenceFacts } from './silence/cause.js';
import { SilenceWatch } from './silence/watch.js';
import { Ticker } from './ticker.js';

/** How often reports and silence are looked after. */
const UPKEEP_MS = 250;

/** What a SIP call lends its audio. */
export interface SignallingHooks {
  readonly sendInfo?: SendInfo | undefined;
  /** Whether SDP travels over TLS. */
  readonly isSignallingSecure?: (() => boolean) | undefined;
  /** False while the call rings, though offer and answer may be complete. */
  readonly isAnswered?: (() => boolean) | undefined;
}

export interface CallAudioOptions extends SignallingHooks {
  readonly link: AudioLink;
  /** Whose events this raises. */
  readonly media: Media;
  readonly mediaTimeout: number | undefined;
  readonly sendRtcp: (rtcp: Buffer) => boolean;
  readonly pathFacts: () => PathFacts | undefined;
}

/** All that a call makes of its packets: samples, key presses, reports, and word of silence. */
export class CallAudio {
  readonly player: Player;
  readonly keys: DtmfSender;
  readonly #options: CallAudioOptions;
  readonly #link: AudioLink;
  readonly #decoder: Decoder;
  readonly #peerKeys: DtmfReceiver;
  readonly #statistics = new Statistics();
  readonly #silence = new SilenceWatch();
  readonly #upkeep: Ticker;
  /** None once the host has sent RTCP of its own. */
  #reporter: Reporter | undefined;
  #unreadable = 0;
  #lastReport: SilenceFacts['lastReport'];

  constructor(options: CallAudioOptions) {
    const { link, media, sendInfo } = options;
    this.#options = options;
    this.#link = link;
    this.keys = new DtmfSender(link, sendInfo);
    this.player = new Player(link, () => this.keys.isKeyDown);
    this.#decoder = new Decoder(link, media);
    this.#peerKeys = new DtmfReceiver((key) => media.emit('dtmf', key));
    this.#reporter = new Reporter(link, this.#statistics);
    this.#upkeep = Ticker.of(link.clock, UPKEEP_MS);
  }

  get stats(): MediaStats {
    return this.#statistics.current;
  }

  /** For each agreement. A side that only sends or only receives is on hold, and may be silent. */
  restart(isFinal: boolean): void {
    const { direction } = this.#options.media;
    if (!receives(direction)) this.#decoder.stop();
    this.#silence.restart(isFinal && direction === 'sendrecv', this.#link.clock.now());
    this.#unreadable = 0;
    this.#upkeep.add(this.#keepUp);
  }

  /** For each packet of the peer's, also on hold: one that we discard is not lost. */
  measure(rtp: Buffer, now: number): void {
    const { codec, kind } = this.#link.formats.incoming(payloadTypeOf(rtp));
    this.#statistics.receivedRtp(rtp, kind === 'voice' ? codec.clockRate : undefined, now);
  }

  receiveRtp(rtp: Buffer, now: number): void {
    const { codec, kind } = this.#link.formats.incoming(payloadTypeOf(rtp));
    this.#silence.heardRtp(kind === 'comfort-noise', now);
    this.#unreadable = 0;
    this.#lastReport = undefined;
    if (kind === 'voice') this.#decoder.push(rtp, codec, now);
    else if (kind === 'comfort-noise') this.#decoder.pause();
    else if (kind === 'telephone-event') this.#peerKeys.receiveRtp(rtp, now);
  }

  receiveRtcp(rtcp: Buffer, now: number): void {
    const { ssrc, packets } = this.#link.stream;
    const { clockRate } = this.#link.formats;
    this.#lastReport = this.#statistics.receivedRtcp(rtcp, { ssrc, packets, clockRate }, now);
    this.#silence.heardRtcp(now);
  }

  receiveInfo(contentType: string, body: string): boolean {
    return this.#peerKeys.receiveInfo(contentType, body, this.#link.clock.now());
  }

  /** Notes a packet that SRTP has refused. */
  receiveUnreadable(packet: Buffer): void {
    if (packetKind(packet) === 'rtp') this.#unreadable += 1;
  }

  sendHostsRtcp(rtcp: Buffer): boolean {
    this.#reporter = undefined;
    return this.#sendRtcp(rtcp);
  }

  close(): void {
    this.#upkeep.remove(this.#keepUp);
    this.#decoder.stop();
  }

  #sendRtcp(rtcp: Buffer): boolean {
    this.#statistics.sentRtcp(rtcp, this.#link.clock.now());
    return this.#options.sendRtcp(rtcp);
  }

  readonly #keepUp = (): void => {
    const { media, mediaTimeout = Infinity, isAnswered } = this.#options;
    const now = this.#link.clock.now();
    const report = this.#reporter?.takeDueReport(now);
    if (report) this.#sendRtcp(report);
    if (isAnswered?.() === false) this.#silence.postpone(now);
    if (this.#silence.takeSilence(now)) this.#reportSilence();
    if (this.#silence.quietTime(now) < mediaTimeout) return;
    this.#silence.restart(false, now);
    this.#link.logger?.warn({ mediaTimeout }, 'ending the call, as no audio has come in time');
    media.emit('timeout');
  };

  #reportSilence(): void {
    const { media, pathFacts } = this.#options;
    const path = pathFacts();
    if (!path) return;
    const finding = explainSilence({
      ...path,
      packets: media.packets,
      unreadable: this.#unreadable,
      lastReport: this.#lastReport,
    });
    this.#link.logger?.warn({ cause: finding.cause }, `${finding.message} ${finding.fix}`);
    media.emit('silence', finding);
  }
}
