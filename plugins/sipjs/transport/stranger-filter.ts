import type { Clock } from '../../../lib/base/clock.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { Logger } from '../../../lib/base/logger.js';
import { type Endpoint, formatEndpoint } from '../../../lib/net/endpoint.js';
import { MAX_MESSAGE_BYTES } from '../../../lib/sip/validate.js';
import type { Provider } from './provider.js';
import { callLifetime } from './timers.js';

export interface StrangerFilterOptions {
  readonly clock: Clock;
  readonly provider: Provider;
  /** Our own user name, as a Request-URI has it. */
  readonly user: string;
  readonly acceptsStrangers: boolean;
  /** How often `noteCall` is called for a call that goes on. */
  readonly keepAliveInterval: number;
  readonly logger: Logger | undefined;
}

const WINDOW_MS = 10_000;
/** Packets in a window: from one address or in one call, from all strangers, and in all calls. */
const MAX_PACKETS = { each: 300, strangers: 1000, calls: 10_000 };
const WARNING_INTERVAL_MS = 600_000;

const CALL_ID = /\n(?:call-id|i)[ \t]*:\s*([^\r\n]*)/i;
const REQUESTED_USER = /^\s*[A-Z]+ (?:sips?:([^@\s]*)@|tel:|urn:)/i;

/** Holds all but the provider to a budget, and decides before a packet is parsed. */
export class StrangerFilter {
  readonly acceptsStrangers: boolean;
  readonly #options: StrangerFilterOptions;
  readonly #calls: ExpiringMap<true>;
  readonly #counts = new Map<string, number>();
  #windowEnd = 0;
  #nextWarning = 0;

  constructor(options: StrangerFilterOptions) {
    const lifetime = callLifetime(options.keepAliveInterval);
    this.acceptsStrangers = options.acceptsStrangers;
    this.#options = options;
    this.#calls = new ExpiringMap(options.clock, { capacity: 8192, lifetime });
  }

  /** Gives a call or request of ours its own budget, so that no flood can end it. */
  noteCall(callId: string): void {
    this.#calls.set(callId, true);
  }

  /** Calls `take` unless the packet is dropped: at once, or after asking DNS about its source. */
  screen(packet: Buffer, source: Endpoint, take: (isFromProvider: boolean) => void): void {
    const { provider, user } = this.#options;
    if (provider.has(source)) {
      take(true);
      return;
    }
    const text = packet.toString('latin1', 0, MAX_MESSAGE_BYTES);
    const callId = CALL_ID.exec(text)?.[1]?.trim() ?? '';
    const isInCall = this.#calls.get(callId) === true;
    if (!(isInCall ? this.#spend('calls', callId) : this.#spend('strangers', source.address))) {
      this.#warn(source, 'dropping SIP from a stranger who sends too much');
      void provider.refresh();
      return;
    }
    const isAwaited = isInCall || text.startsWith('SIP/');
    const decide = (): void => {
      const isFromProvider = provider.has(source);
      if (isFromProvider || isAwaited || this.acceptsStrangers) take(isFromProvider);
      else this.#warn(source, "dropping SIP from a stranger, as acceptCallsFrom is 'registrar'");
    };
    // A trunk that never registers is first looked up here, and only if the answer matters.
    const requested = REQUESTED_USER.exec(text);
    const matters = !this.acceptsStrangers || (requested !== null && requested[1] !== user);
    const lookUp = matters && !isAwaited && provider.refresh();
    if (lookUp) void lookUp.then(decide);
    else decide();
  }

  /** Only what is let in is counted, which bounds the table and keeps one source from using all. */
  #spend(pool: 'strangers' | 'calls', who: string): boolean {
    const now = this.#options.clock.now();
    if (now >= this.#windowEnd) {
      this.#counts.clear();
      this.#windowEnd = now + WINDOW_MS;
    }
    const key = `${pool} ${who}`;
    const [own, all] = [this.#counts.get(key) ?? 0, this.#counts.get(pool) ?? 0];
    if (own >= MAX_PACKETS.each || all >= MAX_PACKETS[pool]) return false;
    this.#counts.set(key, own + 1).set(pool, all + 1);
    return true;
  }

  #warn(source: Endpoint, message: string): void {
    const { clock, logger } = this.#options;
    if (clock.now() < this.#nextWarning) return;
    this.#nextWarning = clock.now() + WARNING_INTERVAL_MS;
    logger?.warn({ peer: formatEndpoint(source) }, message);
  }
}
