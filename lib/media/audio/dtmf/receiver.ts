import { TelephoneEventReader } from '../../../rtp/telephone-event.js';
import { readDtmfInfo } from './info.js';

/** Some peers send each key in both ways: by RTP when it goes down, and by INFO when it is up. */
const TWIN_WINDOW_MS = 1000;
const MAX_UNPAIRED = 16;

type Method = 'rtp' | 'info';

/** Tells of each of the peer's key presses once, whichever way it comes. */
export class DtmfReceiver {
  readonly #onKey: (key: string) => void;
  readonly #events = new TelephoneEventReader();
  #unpaired: { key: string; method: Method; at: number }[] = [];

  constructor(onKey: (key: string) => void) {
    this.#onKey = onKey;
  }

  receiveRtp(rtp: Buffer, now: number): void {
    const key = this.#events.read(rtp);
    const last = this.#unpaired.at(-1);
    if (key) this.#note(key, 'rtp', now);
    else if (last?.method === 'rtp') last.at = now;
  }

  /** Returns whether the body was a key press. */
  receiveInfo(contentType: string, body: string, now: number): boolean {
    const key = readDtmfInfo(contentType, body);
    if (key) this.#note(key, 'info', now);
    return key !== undefined;
  }

  #note(key: string, method: Method, now: number): void {
    const recent = this.#unpaired.filter(({ at }) => now - at < TWIN_WINDOW_MS);
    const twin = recent.find((press) => press.key === key && press.method !== method);
    this.#unpaired = twin
      ? recent.filter((press) => press !== twin)
      : [...recent, { key, method, at: now }].slice(-MAX_UNPAIRED);
    if (!twin) this.#onKey(key);
  }
}
