import type { Clock } from '../../../lib/base/clock.js';
import { type Envelope, lists, parseValue } from '../../../lib/sip/fields.js';
import { header, headerValues, type SipMessage, withHeaders } from '../../../lib/sip/message.js';
import type { Reply } from '../compat/hooks.js';

/** RFC 4028 §4. Intervals in this file are seconds, as they are on the wire. */
export const MIN_INTERVAL = 90;
/** A peer may set less than it should, but cannot make us spin. */
const MIN_ACCEPTED_INTERVAL = 2;
const MAX_BYE_MARGIN = 32;
const MIN_RETRY_MS = 1000;
const MAX_RAISES = 4;

export interface SessionTimerOptions {
  readonly clock: Clock;
  /** The interval that we ask for where the peer asks for none. */
  readonly wanted: number | undefined;
  /** Sends an UPDATE or a re-INVITE. */
  readonly refresh: () => Promise<unknown>;
  readonly onExpiry: () => void;
}

interface Terms {
  readonly interval: number;
  readonly isOurs: boolean;
}

/** A peer's request, and the terms that our 2xx to it states. */
interface Asked {
  readonly sequence: number;
  readonly terms: Terms | undefined;
  readonly supportsTimer: boolean;
  isAnswered?: boolean;
}

/** RFC 4028: one side refreshes the call at intervals, and either hangs up if that stops. */
export class SessionTimer {
  readonly #options: SessionTimerOptions;
  /** By method, since an UPDATE may come while an INVITE is open. */
  readonly #asked = new Map<string, Asked>();
  #terms: Terms | undefined;
  /** The largest Min-SE that the call has met. */
  #minimum = 0;
  #raises = 0;
  #cancelRefresh: (() => void) | undefined;
  #cancelExpiry: (() => void) | undefined;
  #isStopped = false;

  constructor(options: SessionTimerOptions) {
    this.#options = options;
  }

  /** Takes the peer's INVITE or UPDATE. Returns a 422 if it asks for too short an interval. */
  receiveRequest(request: Envelope): Reply | undefined {
    const { interval: asked, refresher } = sessionExpiresOf(request);
    const supportsTimer =
      lists(request, 'Supported', 'timer') || lists(request, 'Require', 'timer');
    if (supportsTimer && asked && asked < MIN_INTERVAL) {
      return { status: 422, headers: [`Min-SE: ${MIN_INTERVAL}`] };
    }
    this.#minimum = Math.max(this.#minimum, secondsIn(request, 'Min-SE') ?? 0);
    const interval = asked ?? this.#atLeastMinimum(this.#options.wanted);
    const isOurs = !supportsTimer || refresher === 'uas';
    const terms = interval ? { interval, isOurs } : undefined;
    this.#asked.set(request.method, { sequence: request.sequence, terms, supportsTimer });
    return undefined;
  }

  /** Takes a 2xx to our INVITE or UPDATE. */
  receiveSuccess(response: Envelope): void {
    const { interval = this.#atLeastMinimum(this.#options.wanted), refresher } =
      sessionExpiresOf(response);
    this.#start(interval ? { interval, isOurs: refresher !== 'uas' } : undefined);
  }

  /** Takes a 422. True if the request, which `addHeaders` then changes, is worth sending again. */
  raiseInterval(response: Envelope): boolean {
    const minimum = secondsIn(response, 'Min-SE') ?? 0;
    if (minimum <= this.#minimum || ++this.#raises > MAX_RAISES) return false;
    this.#minimum = minimum;
    return true;
  }

  /** Adds the timer's headers to our INVITE or UPDATE, or to our 2xx to the peer's. */
  addHeaders(message: Envelope): Envelope {
    if (message.status) return this.#addToResponse(message);
    const current = this.#terms?.interval ?? this.#options.wanted;
    const interval = this.#atLeastMinimum(current ?? (this.#raises > 0 ? MIN_INTERVAL : undefined));
    // A host that writes the header itself knows what it wants, until a 422 says otherwise.
    if (!interval || (header(message, 'Session-Expires') && this.#raises === 0)) return message;
    const refresher = this.#terms ? `;refresher=${this.#terms.isOurs ? 'uac' : 'uas'}` : '';
    return withHeaders(message, {
      'Session-Expires': `${interval}${refresher}`,
      ...(this.#minimum > 0 && { 'Min-SE': String(this.#minimum) }),
    });
  }

  stop(): void {
    this.#start(undefined);
    this.#isStopped = true;
  }

  #addToResponse(response: Envelope): Envelope {
    const { status = 0, method, sequence } = response;
    const asked = this.#asked.get(method);
    if (status < 200 || status >= 300 || asked?.sequence !== sequence) return response;
    // A 2xx to an INVITE passes here again with each retransmission.
    if (!asked.isAnswered) this.#start(asked.terms);
    asked.isAnswered = true;
    if (!asked.terms) return response;
    const required = [...headerValues(response, 'Require'), 'timer'].join(', ');
    return withHeaders(response, {
      'Session-Expires': `${asked.terms.interval};refresher=${asked.terms.isOurs ? 'uas' : 'uac'}`,
      ...(asked.supportsTimer && { Require: required }),
    });
  }

  #atLeastMinimum(interval: number | undefined): number | undefined {
    return interval && Math.max(interval, this.#minimum);
  }

  #start(terms: Terms | undefined): void {
    this.#cancelRefresh?.();
    this.#cancelExpiry?.();
    this.#terms = terms;
    if (!terms || this.#isStopped) return;
    const { clock, onExpiry } = this.#options;
    const interval = Math.max(terms.interval, MIN_ACCEPTED_INTERVAL);
    // §10: the side that waits hangs up a little early, while a NAT or proxy still knows the call.
    const margin = terms.isOurs ? 0 : Math.min(MAX_BYE_MARGIN, interval / 3);
    const lifetime = (interval - margin) * 1000;
    this.#cancelExpiry = clock.after(lifetime, onExpiry);
    if (terms.isOurs) this.#refreshBefore(clock.now() + lifetime, terms);
  }

  /** At half the time that is left, and so again for as long as it fails. */
  #refreshBefore(expiry: number, terms: Terms): void {
    const { clock, refresh } = this.#options;
    const again = (): void => {
      if (this.#terms === terms) this.#refreshBefore(expiry, terms);
    };
    const delay = Math.max((expiry - clock.now()) / 2, MIN_RETRY_MS);
    this.#cancelRefresh = clock.after(delay, () => void refresh().then(again, again));
  }
}

function sessionExpiresOf(message: SipMessage): { interval?: number; refresher?: string } {
  const { parameters } = parseValue(header(message, 'Session-Expires'));
  return {
    interval: secondsIn(message, 'Session-Expires'),
    refresher: parameters.get('refresher')?.toLowerCase(),
  };
}

/** At most 20 days, which keeps every timer within what Node can count. */
function secondsIn(message: SipMessage, name: string): number | undefined {
  const seconds = Number(/^\d+/.exec(header(message, name) ?? '')?.[0]);
  return seconds > 0 ? Math.min(seconds, 86_400 * 20) : undefined;
}
