import { randomBytes } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { receives } from '../sdp/direction.js';
import type { Media } from './media.js';

/** A host that has something to send has started by then. */
const FIRST_DELAY_MS = 400;
const MAX_DELAY_MS = 15_000;
/** Asterisk's strict RTP wants four packets in sequence, and one or two may be lost. */
const BURST_PACKETS = 8;
const PACKET_MS = 20;
const SILENCE: Readonly<Record<string, number>> = { PCMU: 0xff, PCMA: 0xd5 };

/**
 * A peer that latches (RFC 7362) sends no audio until it has had RTP from us, and takes no STUN
 * packet for that. So while the host sends nothing and nothing comes, this sends a little silence.
 */
export class LatchPrimer {
  readonly #media: Media;
  readonly #clock: Clock;
  readonly #send: (rtp: Buffer) => void;
  /** Random, for the sequence number and the SSRC. */
  readonly #header = randomBytes(12);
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
      const wait = left > 1 ? PACKET_MS : next;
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
    const { codecs } = this.#media;
    const silenceOf = (name: string): number | undefined => SILENCE[name.toUpperCase()];
    const codec = codecs.find(({ name }) => silenceOf(name)) ?? codecs[0];
    if (!codec) return;
    const header = this.#header;
    const samplesPerMs = codec.clockRate / 1000;
    const tick = Math.round(this.#clock.now() / PACKET_MS);
    header.writeUInt16BE(0x8000 | codec.payloadType, 0);
    header.writeUInt16BE((header.readUInt16BE(2) + 1) & 0xffff, 2);
    header.writeUInt32BE((tick * PACKET_MS * samplesPerMs) >>> 0, 4);
    const byte = silenceOf(codec.name);
    this.#send(Buffer.concat([header, Buffer.alloc(byte ? PACKET_MS * samplesPerMs : 0, byte)]));
  }
}
