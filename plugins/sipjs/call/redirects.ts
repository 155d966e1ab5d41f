import type { URI } from 'sip.js';
import { type Envelope, splitNameAddress } from '../../../lib/sip/fields.js';
import { headerValues } from '../../../lib/sip/message.js';
import { tryParseTarget } from './target.js';

const MAX_REDIRECTS = 5;
/** 305 would choose our proxy, and 380 names no address. */
const FOLLOWED = [300, 301, 302];

/** The places that a call has been sent on to (RFC 3261 §8.1.3.4). Each is tried once. */
export class Redirects {
  readonly #own: URI;
  readonly #isSecure: boolean;
  readonly #tried: Set<string>;
  #waiting: string[] = [];

  constructor(first: URI, own: URI) {
    this.#own = own;
    this.#isSecure = first.scheme === 'sips';
    this.#tried = new Set([first.toRaw()]);
  }

  /** Where to try after this refusal, if anywhere. */
  next(response: Envelope): string | undefined {
    const { status = 0 } = response;
    if (FOLLOWED.includes(status)) this.#waiting.unshift(...this.#targetsIn(response));
    this.#waiting = this.#waiting.filter((uri) => !this.#tried.has(uri)).slice(0, MAX_REDIRECTS);
    const uri = status < 600 && !this.#isUsedUp ? this.#waiting.shift() : undefined;
    if (uri) this.#tried.add(uri);
    return uri;
  }

  /** Why a redirection was not followed. */
  hintFor(status: number): string | undefined {
    if (!FOLLOWED.includes(status)) return undefined;
    return this.#isUsedUp
      ? `It was redirected more than ${MAX_REDIRECTS} times.`
      : 'It was redirected in a circle, or to no address that can be called.';
  }

  get #isUsedUp(): boolean {
    return this.#tried.size > MAX_REDIRECTS;
  }

  #targetsIn(response: Envelope): string[] {
    return headerValues(response, 'Contact')
      .map(splitNameAddress)
      .map(({ address, parameters }) => ({ address, q: Number(parameters.get('q') ?? 1) || 0 }))
      .sort((a, b) => b.q - a.q)
      .flatMap(({ address }) => tryParseTarget(address, this.#own)?.uri ?? [])
      .filter(({ scheme }) => scheme === 'sips' || !this.#isSecure)
      .map((uri) => uri.toRaw());
  }
}
