import { randomInt } from 'node:crypto';
import { throwIfAborted } from '../../base/abort.js';
import { sleep } from '../../base/clock.js';
import { codeOf, StunmuxError } from '../../base/errors.js';
import type { Network } from '../../transport/network.js';
import type { Platform } from '../../transport/platform.js';
import type { PortRange } from '../options.js';

/** The last call's peer sends until it has our BYE, which may take two retransmissions. */
const REST_MS = 2000;

/** The even port of each free pair, with the time when its rest ends. The longest free is first. */
type FreePairs = Map<number, number>;

/** Ports belong to the host, so all who name one range share its queue. */
const queues = new WeakMap<Network, Map<string, FreePairs>>();

/**
 * One call's ports within `mediaPorts`. A freed pair rests at the back of the queue, so that the
 * last call's late packets do not reach the next. If only such pairs are left, a call waits for one.
 */
export class PortLease {
  readonly #platform: Platform;
  readonly #range: PortRange;
  readonly #free: FreePairs;
  readonly #held: number[] = [];
  readonly #released = new AbortController();

  constructor(platform: Platform, range: PortRange) {
    const ranges = queues.get(platform.network) ?? new Map<string, FreePairs>();
    const key = `${range.min}-${range.max}`;
    this.#platform = platform;
    this.#range = range;
    this.#free = ranges.get(key) ?? pairsIn(range);
    queues.set(platform.network, ranges.set(key, this.#free));
  }

  /** Binds the pair's even port or its odd one, and passes over those that other programs have. */
  async bind<Socket>(offset: 0 | 1, open: (port: number) => Promise<Socket>): Promise<Socket> {
    const [{ clock }, { signal }] = [this.#platform, this.#released];
    throwIfAborted(signal);
    const held = this.#held.at(-1);
    for (const [pair, restsUntil] of this.#pairs(held)) {
      try {
        const rest = restsUntil - clock.now();
        if (rest > 0) await sleep(clock, rest, signal);
        const socket = await open(pair + offset);
        if (pair !== held) this.#held.push(pair);
        return socket;
      } catch (error) {
        if (pair !== held) this.#free.set(pair, restsUntil);
        if (codeOf(error) !== 'ADDRESS_IN_USE') throw error;
      }
    }
    const { min, max } = this.#range;
    throw new StunmuxError(
      'LIMIT_EXCEEDED',
      `all of mediaPorts ${min}-${max} are in use. Widen the range: each call takes two ports.`,
    );
  }

  /** Starts the rest, which outlasts the sockets' closing. A `bind` that waits gets `reason`. */
  release(reason: StunmuxError): void {
    const restsUntil = this.#platform.clock.now() + REST_MS;
    this.#released.abort(reason);
    for (const pair of this.#held.splice(0)) this.#free.set(pair, restsUntil);
  }

  /** Our own pair, and then each free one once, taken off the queue. */
  *#pairs(held: number | undefined): Generator<[pair: number, restsUntil: number]> {
    if (held !== undefined) yield [held, 0];
    for (let left = this.#free.size; left > 0; left -= 1) {
      const [first] = this.#free;
      if (!first) return;
      this.#free.delete(first[0]);
      yield first;
    }
  }
}

/** From a random start, so that a restarted program does not begin with the ports it just had. */
function pairsIn({ min, max }: PortRange): FreePairs {
  const first = min + (min % 2);
  const length = Math.floor((max - first + 1) / 2);
  const start = randomInt(length);
  return new Map(Array.from({ length }, (_, index) => [first + 2 * ((start + index) % length), 0]));
}
