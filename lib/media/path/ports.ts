import { randomInt } from 'node:crypto';
import { codeOf, StunmuxError } from '../../base/errors.js';
import type { Network } from '../../transport/network.js';
import type { PortRange } from '../options.js';

/** Ports belong to the host, so all who name one range share its queue of free even ports. */
const queues = new WeakMap<Network, Map<string, Set<number>>>();

/**
 * One call's ports within `mediaPorts`. A freed pair goes to the back of the queue, so it rests for
 * as long as the range allows, and the last call's late packets do not reach the next.
 */
export class PortLease {
  readonly #range: PortRange;
  readonly #free: Set<number>;
  readonly #held: number[] = [];

  constructor(network: Network, range: PortRange) {
    const ranges = queues.get(network) ?? new Map<string, Set<number>>();
    const key = `${range.min}-${range.max}`;
    this.#range = range;
    this.#free = ranges.get(key) ?? evenPortsIn(range);
    queues.set(network, ranges.set(key, this.#free));
  }

  /** Binds the pair's even port or its odd one, and passes over those that other programs have. */
  async bind<Socket>(offset: 0 | 1, open: (port: number) => Promise<Socket>): Promise<Socket> {
    const held = this.#held.at(-1);
    for (const pair of this.#pairs(held)) {
      try {
        const socket = await open(pair + offset);
        if (pair !== held) this.#held.push(pair);
        return socket;
      } catch (error) {
        if (pair !== held) this.#free.add(pair);
        if (codeOf(error) !== 'ADDRESS_IN_USE') throw error;
      }
    }
    const { min, max } = this.#range;
    throw new StunmuxError(
      'LIMIT_EXCEEDED',
      `all of mediaPorts ${min}-${max} are in use. Widen the range: each call takes two ports.`,
    );
  }

  release(): void {
    for (const pair of this.#held.splice(0)) this.#free.add(pair);
  }

  /** Our own pair, and then each free one once, taken off the queue. */
  *#pairs(held: number | undefined): Generator<number> {
    if (held !== undefined) yield held;
    for (let left = this.#free.size; left > 0; left -= 1) {
      const [pair] = this.#free;
      if (pair === undefined) return;
      this.#free.delete(pair);
      yield pair;
    }
  }
}

/** From a random start, so that a restarted program does not begin with the ports it just had. */
function evenPortsIn({ min, max }: PortRange): Set<number> {
  const first = min + (min % 2);
  const length = Math.floor((max - first + 1) / 2);
  const start = randomInt(length);
  return new Set(Array.from({ length }, (_, index) => first + 2 * ((start + index) % length)));
}
