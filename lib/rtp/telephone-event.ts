import { payloadOf, sequenceDistance, sequenceOf, ssrcOf, timestampOf } from './header.js';

/** Each key stands at its event code (RFC 4733 §3.2). */
export const DTMF_KEYS = '0123456789*#ABCD';

const END_FLAG = 0x80;
/** In -dBm0. */
const VOLUME = 10;
/** A press that outlasts this goes on in a new segment (RFC 4733 §2.5.1.3). */
export const MAX_DURATION = 0xffff;
const REMEMBERED_EVENTS = 16;

/** `duration` is the time since the key went down, in timestamp units. */
export function writeTelephoneEvent(key: string, duration: number, isEnd: boolean): Uint8Array {
  const flags = VOLUME | (isEnd ? END_FLAG : 0);
  return Uint8Array.of(DTMF_KEYS.indexOf(key), flags, duration >> 8, duration);
}

interface KeyEvent {
  readonly ssrc: number;
  readonly timestamp: number;
  readonly key: string;
  /** The sequence number of a packet that said that the key is up. */
  endedAt: number | undefined;
}

/** Finds each key press once, in packets that repeat it and may be lost or reordered. */
export class TelephoneEventReader {
  #recent: KeyEvent[] = [];

  /** The key, if this packet is the first to tell of its press. */
  read(rtp: Buffer): string | undefined {
    const payload = payloadOf(rtp);
    const key = payload.length >= 4 ? DTMF_KEYS[payload.readUInt8(0)] : undefined;
    if (!key) return undefined;
    const [ssrc, timestamp, sequence] = [ssrcOf(rtp), timestampOf(rtp), sequenceOf(rtp)];
    const endedAt = payload.readUInt8(1) & END_FLAG ? sequence : undefined;
    const startedAt = (start: number): KeyEvent | undefined =>
      this.#recent.findLast(
        (old) => old.ssrc === ssrc && old.key === key && old.timestamp === start,
      );

    const known = startedAt(timestamp);
    // A sender whose clock stands still without audio gives its next press the same timestamp.
    const isPressedAgain =
      known?.endedAt !== undefined &&
      endedAt === undefined &&
      sequenceDistance(sequence, known.endedAt) > 0;
    if (known && !isPressedAgain) {
      known.endedAt ??= endedAt;
      return undefined;
    }
    const segment = startedAt((timestamp - MAX_DURATION) >>> 0);
    this.#recent = [...this.#recent, { ssrc, timestamp, key, endedAt }].slice(-REMEMBERED_EVENTS);
    return segment && segment.endedAt === undefined ? undefined : key;
  }
}
