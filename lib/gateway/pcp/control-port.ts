import { codeOf } from '../../base/errors.js';
import { endpointOf } from '../../net/endpoint.js';
import { type Driver, type GatewayLink, noExternalAddress, refusal } from '../driver.js';
import { exchange, INITIAL_RTO_MS } from '../exchange.js';
import type { GatewayProtocol } from '../types.js';

const SERVER_PORT = 5351;
const MAX_INITIAL_RTO_MS = 1000;

/** Sent after a restart or a new external address (RFC 6886 §3.2.1, RFC 6887 §14.1.3). */
export const ANNOUNCEMENTS: Driver['announcements'] = {
  group: endpointOf({ address: '224.0.0.1', port: 5350 }),
  meanChange: true,
};

export interface EpochReading {
  /** Seconds since the gateway last lost its mappings, by its own account. */
  readonly epoch: number;
  /** Our clock at the time. */
  readonly at: number;
}

/** RFC 6887 §8.5: has the gateway's count of seconds kept pace with ours? */
export function isContinuous(previous: EpochReading, current: EpochReading): boolean {
  // Some routers leave the field at zero, which tells nothing.
  if (previous.epoch === 0 && current.epoch === 0) return true;
  const theirs = current.epoch - previous.epoch;
  const ours = (current.at - previous.at) / 1000;
  return theirs >= -1 && ours + 2 >= theirs - theirs / 16 && theirs + 2 >= ours - ours / 16;
}

interface Answer {
  /** Zero is success. */
  readonly result: number;
  readonly epoch?: number;
}

/** What sets PCP and NAT-PMP apart in a single exchange. */
export interface Dialect<T extends Answer> {
  readonly via: GatewayProtocol;
  /** The result that means that the gateway has no link. */
  readonly networkFailure: number;
  readonly reasons: Record<number, string>;
  read(request: Buffer, packet: Buffer): T | undefined;
}

/** The gateway's UDP port that PCP and NAT-PMP share. Every answer from it can reveal a restart. */
export class ControlPort<T extends Answer> {
  /** How many have shown so far. */
  restarts = 0;
  readonly #link: GatewayLink;
  readonly #dialect: Dialect<T>;
  #initialRto = INITIAL_RTO_MS;
  #last: EpochReading | undefined;

  constructor(link: GatewayLink, dialect: Dialect<T>) {
    this.#link = link;
    this.#dialect = dialect;
  }

  /** Resolves only to a success. */
  async ask(from: string, request: Buffer, signal: AbortSignal): Promise<T> {
    return this.requireSuccess(await this.answerTo(from, request, signal));
  }

  async answerTo(from: string, request: Buffer, signal: AbortSignal): Promise<T> {
    const answer = await this.#exchange(from, request, signal);
    if (answer.epoch !== undefined) this.#noteEpoch(answer.epoch);
    return answer;
  }

  requireSuccess(answer: T): T {
    const { via, networkFailure, reasons } = this.#dialect;
    const { result } = answer;
    if (result === 0) return answer;
    if (result === networkFailure) throw noExternalAddress(this.#link);
    throw refusal(this.#link, via, reasons[result] ?? `it gave the result ${result}`);
  }

  /** Like `ask`, but a gateway that is still dialling is a gateway. */
  async probe(from: string, request: Buffer, signal: AbortSignal): Promise<void> {
    await this.ask(from, request, signal).catch((error: unknown) => {
      if (codeOf(error) !== 'NO_PUBLIC_ADDRESS') throw error;
    });
  }

  async #exchange(from: string, request: Buffer, signal: AbortSignal): Promise<T> {
    const { address, port = SERVER_PORT, platform } = this.#link;
    const start = platform.clock.now();
    const answer = await exchange(
      this.#link,
      {
        from,
        initialRto: this.#initialRto,
        packets: () => [{ packet: request, to: endpointOf({ address, port }) }],
        read: (packet, sourcePort) =>
          sourcePort === port ? this.#dialect.read(request, packet) : undefined,
      },
      signal,
    );
    // A router with a long table is slow, and working through our repeats would slow it further.
    const rto = 2 * (platform.clock.now() - start);
    this.#initialRto = Math.min(Math.max(rto, INITIAL_RTO_MS), MAX_INITIAL_RTO_MS);
    return answer;
  }

  #noteEpoch(epoch: number): void {
    const previous = this.#last;
    this.#last = { epoch, at: this.#link.platform.clock.now() };
    if (!previous || isContinuous(previous, this.#last)) return;
    this.restarts++;
    this.#link.onReset();
  }
}
