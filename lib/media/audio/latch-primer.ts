import type { Clock } from '../../base/clock.js';
import { G711_CODERS } from '../../rtp/g711.js';
import { OutgoingStream } from '../../rtp/outgoing-stream.js';
import { carriesVoice } from '../../sdp/codecs.js';
import { receives } from '../../sdp/direction.js';
import type { Media } from '../media.js';
import { FRAME_MS } from './ticker.js';

/** A host that has something to send has started by then. */
const FIRST_DELAY_MS = 400;
const MAX_DELAY_MS = 15_000;
/** Asterisk's strict RTP wants four packets in sequence, and one or two may be lost. */
const BURST_PACKETS = 8;

/**
 * A peer that latches (RFC 7362) sends no audio until it has had RTP from us, and takes no STUN
 * packet for that. So while the host sends nothing and nothing comes, this sends a little silence.
 */
export class LatchPrimer {
  readonly #media: Media;
  readonly #clock: Clock;
  readonly #send: (rtp: Buffer) => void;
  /** Apart from the host's, whose sequence numbers stay its own. */
  readonly #stream = new OutgoingStream();
  #cancel: (() => void) | undefined;

  constructor(media: Media, clock: Clock, send: (rtp: Buffer) => void) {
    this.#media = media;
    this.#clock = clock;
    this.#send = send;
  }

  /** For each new agreement, which may have moved either side. */
  restart(): void {
    const { packets } = this.#media;
    const before = packets.sent + packets.received;
    const step = (delay: number, left: number): void => {
      if (packets.sent + packets.received > before || !receives(this.#media.direction)) return;
      this.#sendSilence();
      const next = left > 1 ? delay : Math.min(2 * delay, MAX_DELAY_MS);
      const wait = left > 1 ? FRAME_MS : next;
      this.#cancel = this.#clock.after(wait, () => step(next, left - 1 || BURST_PACKETS));
    };
    this.stop();
    this.#cancel = this.#clock.after(FIRST_DELAY_MS, () => step(FIRST_DELAY_MS, BURST_PACKETS));
  }

  stop(): void {
    this.#cancel?.();
  }

  /** In a codec whose silence we cannot write, the packet is empty. */
  #sendSilence(): void {
    const voices = this.#media.codecs.filter(carriesVoice);
    const codec = voices.find(({ name }) => G711_CODERS.has(name.toUpperCase())) ?? voices[0];
    if (!codec) return;
    const { name, payloadType, clockRate } = codec;
    const frame = new Int16Array((FRAME_MS * clockRate) / 1000);
    const payload = G711_CODERS.get(name.toUpperCase())?.encode(frame) ?? new Uint8Array();
    const time = Math.round(this.#clock.now() / FRAME_MS) * FRAME_MS;
    const timestamp = this.#stream.timestampAt(time, clockRate);
    this.#send(this.#stream.write({ payloadType, marker: false, timestamp }, payload));
  }
}
