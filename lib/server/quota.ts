import { randomInt } from 'node:crypto';
import { parseIPv4, parseIPv6 } from '../wire/values/address-bytes.js';

export interface QuotaRule {
  /** How many packets a source may send in one window. */
  readonly packets: number;
  readonly window: number;
  /** How long a source that sends more is refused. By default, until its window ends. */
  readonly ban?: number | undefined;
}

const SLOTS = 1 << 16;
/** A source may sit in any one of this many neighbouring slots. */
const WAYS = 4;
/** No IPv6 unicast prefix starts with these 32 bits. */
const IPV4_MARK = -1;

/**
 * Counts packets by source in a table of fixed size. A source is an IPv4 address or an IPv6 /64,
 * since one subscriber has all of a /64. A newcomer takes the place of the quietest of its
 * neighbours, so a flood of forged sources neither lifts a ban nor puts one on a bystander.
 */
export class Quota {
  readonly #rule: QuotaRule;
  readonly #high = new Int32Array(SLOTS);
  readonly #low = new Int32Array(SLOTS);
  readonly #counts = new Uint32Array(SLOTS);
  readonly #ends = new Float64Array(SLOTS);
  /** Secret, so that nobody can choose sources that crowd one neighbourhood. */
  readonly #seed: number;

  constructor(rule: QuotaRule, seed = randomInt(2 ** 32)) {
    this.#rule = rule;
    this.#seed = seed | 0;
  }

  /** Counts a packet. Returns how far over its quota that puts the source: 0 if within it. */
  charge(address: string, now: number): number {
    const { packets, window, ban } = this.#rule;
    const slot = this.#slotOf(address, now);
    const count = this.#countAt(slot, now) + 1;
    if (count === 1) this.#ends[slot] = now + window;
    if (count === packets + 1 && ban) this.#ends[slot] = now + ban;
    this.#counts[slot] = Math.min(count, 0xffffffff);
    return Math.max(count - packets, 0);
  }

  isOver(address: string, now: number): boolean {
    return this.#countAt(this.#slotOf(address, now), now) > this.#rule.packets;
  }

  #countAt(slot: number, now: number): number {
    return now < (this.#ends[slot] ?? 0) ? (this.#counts[slot] ?? 0) : 0;
  }

  #slotOf(address: string, now: number): number {
    if (!address.includes(':')) return this.#claim(IPV4_MARK, parseIPv4(address), now);
    const [a = 0, b = 0, c = 0, d = 0] = parseIPv6(address);
    return this.#claim((a << 16) | b, (c << 16) | d, now);
  }

  #claim(high: number, low: number, now: number): number {
    const first = mix(mix(high ^ this.#seed) ^ low) & (SLOTS - WAYS);
    let quietest = first;
    for (let slot = first; slot < first + WAYS; slot++) {
      if (this.#high[slot] === high && this.#low[slot] === low) return slot;
      if (this.#countAt(slot, now) < this.#countAt(quietest, now)) quietest = slot;
    }
    this.#high[quietest] = high;
    this.#low[quietest] = low;
    this.#counts[quietest] = 0;
    return quietest;
  }
}

/** The finaliser of MurmurHash3. */
function mix(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
