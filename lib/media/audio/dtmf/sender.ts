import { throwIfAborted, untilAborted } from '../../../base/abort.js';
import { sleep } from '../../../base/clock.js';
import { invalidArgument, StunmuxError } from '../../../base/errors.js';
import { SerialQueue } from '../../../base/serial-queue.js';
import { shown } from '../../../base/wording.js';
import { DTMF_KEYS, MAX_DURATION, writeTelephoneEvent } from '../../../rtp/telephone-event.js';
import type { Codec } from '../../../sdp/codecs.js';
import type { AudioLink } from '../link.js';
import { FRAME_MS, Ticker } from '../ticker.js';
import { DTMF_RELAY, writeDtmfRelay } from './info.js';

export interface DtmfOptions {
  /** How long each key is down, from 40 to 8000 ms. 100 by default. */
  readonly duration?: number | undefined;
  /** `rtp` is RFC 4733. Left out, that if the peer has it, and else SIP INFO. */
  readonly method?: 'rtp' | 'info' | undefined;
  /** The key that is down is still released. */
  readonly signal?: AbortSignal | undefined;
}

/** Resolves once the peer has accepted the request. */
export type SendInfo = (contentType: string, body: string) => Promise<void>;

/** RFC 4733 §2.5.1.4. */
const END_PACKETS = 3;
/** After the last of them. */
const GAP_MS = 60;

/** Sends key presses, one after the other. */
export class DtmfSender {
  /** Audio waits for no key, but is left out while one is down, as on a phone. */
  isKeyDown = false;
  readonly #link: AudioLink;
  readonly #sendInfo: SendInfo | undefined;
  readonly #ticker: Ticker;
  readonly #queue = new SerialQueue();

  constructor(link: AudioLink, sendInfo: SendInfo | undefined) {
    this.#link = link;
    this.#sendInfo = sendInfo;
    this.#ticker = Ticker.of(link.clock, FRAME_MS);
  }

  async send(text: string, options: DtmfOptions): Promise<void> {
    const { duration = 100, method, signal } = options;
    const keys = typeof text === 'string' ? [...text.toUpperCase()] : undefined;
    if (!keys?.every((key) => DTMF_KEYS.includes(key))) {
      throw invalidArgument(`sendDtmf takes a string of 0-9, *, # and A-D, not ${shown(text)}.`);
    }
    if (!(typeof duration === 'number' && duration >= 40 && duration <= 8000)) {
      throw invalidArgument(`a key's duration must be 40 to 8000 ms, not ${shown(duration)}.`);
    }
    if (method !== undefined && method !== 'rtp' && method !== 'info') {
      throw invalidArgument(`method must be "rtp" or "info", not ${shown(method)}.`);
    }
    const sending = this.#queue.run(async () => {
      for (const key of keys) await this.#press(key, duration, options);
    });
    await untilAborted(untilAborted(sending, this.#link.closed), signal);
  }

  async #press(key: string, duration: number, { method, signal }: DtmfOptions): Promise<void> {
    const { formats, clock, closed } = this.#link;
    const needsRtp = (): boolean => method !== 'info' && formats.telephoneEvent !== undefined;
    do {
      await this.#ticker.next(closed);
      throwIfAborted(signal);
    } while (!formats.voice || (needsRtp() && !this.#link.maySend()));

    if (formats.telephoneEvent && needsRtp()) {
      await this.#sendEvent(key, duration, formats.telephoneEvent);
      await sleep(clock, GAP_MS, closed);
    } else if (this.#sendInfo && method !== 'rtp') {
      await this.#sendInfo(DTMF_RELAY, writeDtmfRelay(key, duration));
      await sleep(clock, duration + GAP_MS, closed);
    } else if (method === 'info') {
      throw invalidArgument('only a SIP call can send keys by INFO.');
    } else {
      throw new StunmuxError(
        'INVALID_SDP',
        "cannot send keys: the peer's SDP has no telephone-event. Turn on RFC 4733 (RFC 2833) there.",
      );
    }
  }

  async #sendEvent(
    key: string,
    duration: number,
    { payloadType, clockRate }: Codec,
  ): Promise<void> {
    const { stream, formats, closed } = this.#link;
    const start = this.#ticker.count * FRAME_MS;
    const timestamp = stream.timestampAt(start, formats.clockRate);
    const frames = Math.round(duration / FRAME_MS);
    let segmentStart = 0;
    const send = (elapsed: number, isEnd: boolean, marker = false): void => {
      if (!this.#link.maySend()) return;
      const header = { payloadType, marker, timestamp: timestamp + segmentStart };
      const payload = writeTelephoneEvent(key, elapsed - segmentStart, isEnd);
      this.#link.sendRtp(stream.write(header, payload));
    };
    for (let frame = 1; frame < frames + END_PACKETS; frame++) {
      if (frame > 1) await this.#ticker.next(closed);
      const elapsed = (Math.min(frame, frames) * FRAME_MS * clockRate) / 1000;
      this.isKeyDown = frame < frames;
      if (elapsed - segmentStart > MAX_DURATION) {
        send(segmentStart + MAX_DURATION, false);
        segmentStart += MAX_DURATION;
      }
      send(elapsed, frame >= frames, frame === 1);
    }
  }
}
