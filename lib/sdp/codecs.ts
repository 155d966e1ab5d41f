import { invalidArgument } from '../base/errors.js';
import { printable } from '../base/printable.js';
import type { SdpStream } from './read.js';

/** Turns mono 16-bit samples into an RTP payload, and back. */
export interface Coder {
  /** Gets 20 ms of samples. An empty result is not sent. */
  encode(samples: Int16Array): Uint8Array;
  decode(payload: Uint8Array): Int16Array;
}

/** A payload format as SDP names it. `play` and `audio` need its coder, but for PCMU and PCMA. */
export interface Codec extends Partial<Coder> {
  readonly payloadType: number;
  /** As in `a=rtpmap`, such as `PCMU`, `opus` or `telephone-event`. */
  readonly name: string;
  readonly clockRate: number;
  readonly channels?: number | undefined;
  /** The text of `a=fmtp`. */
  readonly parameters?: string | undefined;
  /** Of the coder's samples. `clockRate` if left out, or 16000 for G722. */
  readonly sampleRate?: number | undefined;
  /** In place of `encode` and `decode`, for a coder that keeps state. Each call gets its own. */
  createCoder?(): Coder;
}

export const G711: readonly Codec[] = [
  { payloadType: 0, name: 'PCMU', clockRate: 8000 },
  { payloadType: 8, name: 'PCMA', clockRate: 8000 },
];

/** RFC 3551 §6 fixes the types below this one, so they need no `a=rtpmap`. */
const FIRST_DYNAMIC_TYPE = 35;
/** Key presses and comfort noise go beside a voice codec, and make no call by themselves. */
const SIDE_FORMATS = ['telephone-event', 'cn'];

export function checkCodecs(codecs: readonly Codec[]): readonly Codec[] {
  if (!Array.isArray(codecs) || !codecs.every((codec) => codec && typeof codec === 'object')) {
    refuse("codecs must be a list such as [{ payloadType: 0, name: 'PCMU', clockRate: 8000 }]");
  }
  for (const codec of codecs) checkCodec(codec);
  if (new Set(codecs.map(({ payloadType }) => payloadType)).size < codecs.length) {
    refuse('each codec needs a payloadType of its own');
  }
  return codecs.some(carriesVoice) ? codecs : refuse('codecs must name at least one voice codec');
}

function checkCodec(codec: Codec): void {
  const { payloadType, name, clockRate, channels = 1, parameters = '' } = codec;
  const which = `the codec "${printable(String(name))}"`;
  if (!/^[\w.-]+$/.test(name ?? '')) refuse(`${which} needs a name such as PCMU or opus`);
  if (!isPayloadType(payloadType)) refuse(`${which} needs a payloadType of 0-63 or 96-127`);
  if (![clockRate, channels].every((count) => Number.isInteger(count) && count > 0)) {
    refuse(`${which} needs whole numbers for clockRate and channels`);
  }
  if (!hasSoundCoder(codec)) {
    refuse(`${which} needs functions for encode, decode and createCoder, and a whole sampleRate`);
  }
  if (!/^[ -~]*$/.test(parameters)) refuse(`${which} needs its parameters on one ASCII line`);
}

function refuse(why: string): never {
  throw invalidArgument(`${why}.`);
}

/** The codecs that both sides have, in the peer's order and with the peer's numbers. */
export function commonCodecs(ours: readonly Codec[], { formats, attributes }: SdpStream): Codec[] {
  const names = valuesByType(attributes, 'rtpmap:');
  const parameters = valuesByType(attributes, 'fmtp:');
  const common = [...new Set(formats)].flatMap((format) => {
    const payloadType = Number(format);
    const name = names.get(format)?.toLowerCase().replace(/\/1$/, '');
    const match = ours.find((codec) =>
      name
        ? name === encodingOf(codec).toLowerCase()
        : payloadType === codec.payloadType && payloadType < FIRST_DYNAMIC_TYPE,
    );
    // Number also reads `0x8` and `8e0`, which name no payload type.
    if (!match || !isPayloadType(payloadType) || String(payloadType) !== format) return [];
    return [{ ...match, payloadType, parameters: parameters.get(format) }];
  });
  return common.some(carriesVoice) ? common : [];
}

/** What a later offer lists: RFC 3264 §8.3.2 lets no number change its meaning during a call. */
export function codecsToOffer(ours: readonly Codec[], agreed: readonly Codec[]): Codec[] {
  const clashes = (a: Codec, b: Codec): boolean =>
    a.payloadType === b.payloadType || encodingOf(a) === encodingOf(b);
  const others = ours.filter((codec) => !agreed.some((other) => clashes(codec, other)));
  return [...withOurParameters(ours, agreed), ...others];
}

/** `a=fmtp` tells what its writer can receive, so the peer's is never echoed. */
export function withOurParameters(ours: readonly Codec[], agreed: readonly Codec[]): Codec[] {
  return agreed.map((codec) => ({
    ...codec,
    parameters: ours.find((own) => encodingOf(own) === encodingOf(codec))?.parameters,
  }));
}

export function encodingOf({ name, clockRate, channels = 1 }: Codec): string {
  return `${name}/${clockRate}${channels > 1 ? `/${channels}` : ''}`;
}

export function isNamed(codec: Codec, name: string): boolean {
  return codec.name.toLowerCase() === name.toLowerCase();
}

export function carriesVoice({ name }: Codec): boolean {
  return isVoice(name);
}

export function isVoice(name: string): boolean {
  return !SIDE_FORMATS.includes(name.toLowerCase());
}

/** RFC 3551 §6's, as far as telephones use them. */
const STATIC_NAMES: Readonly<Record<number, string>> = {
  0: 'PCMU',
  3: 'GSM',
  4: 'G723',
  8: 'PCMA',
  9: 'G722',
  13: 'CN',
  18: 'G729',
};

/** The name of each format that a stream lists, in its order of preference. */
export function namesByPayloadType({ formats, attributes }: SdpStream): Map<number, string> {
  const encodings = valuesByType(attributes, 'rtpmap:');
  const nameOf = (type: number): string =>
    encodings.get(String(type))?.split('/', 1)[0] ?? STATIC_NAMES[type] ?? `type ${type}`;
  const types = formats.map(Number).filter(isPayloadType);
  return new Map(types.map((type) => [type, nameOf(type)]));
}

function hasSoundCoder({ encode, decode, createCoder, sampleRate = 8000 }: Codec): boolean {
  const parts = [encode, decode, createCoder].filter((part) => part !== undefined);
  return (
    parts.every((part) => typeof part === 'function') &&
    Number.isInteger(sampleRate) &&
    sampleRate >= 1000
  );
}

/** RFC 5761 §4: 64 to 95 would be taken for RTCP. */
function isPayloadType(type: number): boolean {
  return Number.isInteger(type) && type >= 0 && type <= 127 && (type < 64 || type > 95);
}

function valuesByType(attributes: readonly string[], prefix: string): Map<string, string> {
  const values = new Map<string, string>();
  for (const attribute of attributes.filter((text) => text.startsWith(prefix))) {
    const [type = '', ...words] = attribute.slice(prefix.length).trim().split(/\s+/);
    values.set(type, words.join(' '));
  }
  return values;
}
