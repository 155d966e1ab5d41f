import { G711_CODERS } from '../../rtp/g711.js';
import { type Codec, type Coder, carriesVoice, encodingOf, isNamed } from '../../sdp/codecs.js';
import type { OfferAnswer } from '../../sdp/offer-answer.js';

const COMFORT_NOISE_TYPE = 13;
/** What nearly every peer uses, then the other dynamic types. */
const EVENT_TYPES = Array.from({ length: 32 }, (_, index) => 96 + ((index + 5) % 32));

/** The host's codecs, and telephone-event at each of their clock rates unless it is among them. */
export function withTelephoneEvent(codecs: readonly Codec[]): readonly Codec[] {
  if (codecs.some(isTelephoneEvent)) return codecs;
  const rates = new Set(codecs.filter(carriesVoice).map(({ clockRate }) => clockRate));
  const free = EVENT_TYPES.filter((type) => !codecs.some((codec) => codec.payloadType === type));
  const events = [...rates].flatMap((clockRate, index) => {
    const payloadType = free[index];
    return payloadType
      ? { payloadType, name: 'telephone-event', clockRate, parameters: '0-15' }
      : [];
  });
  return [...codecs, ...events];
}

export const isTelephoneEvent = (codec: Codec): boolean => isNamed(codec, 'telephone-event');

/** G.722 has a clock of 8000 by an error that RFC 3551 §4.5.2 keeps. */
export function sampleRateOf(codec: Codec): number {
  return codec.sampleRate ?? (isNamed(codec, 'G722') ? 16_000 : codec.clockRate);
}

/** What an incoming packet carries. */
export type Format =
  | { readonly kind: 'voice' | 'telephone-event'; readonly codec: Codec }
  | { readonly kind: 'comfort-noise' | 'unknown'; readonly codec?: undefined };

/** What a call's payload types mean, and the coders that go with them. */
export class Formats {
  /** What we send. */
  voice: Codec | undefined;
  telephoneEvent: Codec | undefined;
  readonly #sdp: OfferAnswer;
  readonly #incoming = new Map<number, Format>();
  readonly #coders = new Map<string, Partial<Coder>>();

  constructor(sdp: OfferAnswer) {
    this.#sdp = sdp;
  }

  /** Of our timestamps. */
  get clockRate(): number {
    return this.voice?.clockRate ?? 8000;
  }

  /** For each description, ours or the peer's. */
  update(): void {
    const voices = this.#sdp.codecs.filter(carriesVoice);
    const events = this.#sdp.codecs.filter(isTelephoneEvent);
    this.voice =
      voices.find((codec) => codec.createCoder || this.coderOf(codec).encode) ?? voices[0];
    this.telephoneEvent = events.find(({ clockRate }) => clockRate === this.clockRate) ?? events[0];
    this.#incoming.clear();
  }

  incoming(payloadType: number): Format {
    let format = this.#incoming.get(payloadType);
    if (!format) {
      format = formatOf(payloadType, this.#sdp.codecOf(payloadType));
      this.#incoming.set(payloadType, format);
    }
    return format;
  }

  coderOf(codec: Codec): Partial<Coder> {
    if (!codec.createCoder) {
      return codec.encode || codec.decode
        ? codec
        : (G711_CODERS.get(codec.name.toUpperCase()) ?? {});
    }
    const coder = this.#coders.get(encodingOf(codec)) ?? codec.createCoder();
    this.#coders.set(encodingOf(codec), coder);
    return coder;
  }
}

function formatOf(payloadType: number, codec: Codec | undefined): Format {
  // Many peers send comfort noise by its fixed number without having agreed on it.
  if (!codec) return { kind: payloadType === COMFORT_NOISE_TYPE ? 'comfort-noise' : 'unknown' };
  if (isNamed(codec, 'CN')) return { kind: 'comfort-noise' };
  return { kind: isTelephoneEvent(codec) ? 'telephone-event' : 'voice', codec };
}
