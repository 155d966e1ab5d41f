import { withScope } from '../../base/abort.js';
import { type Clock, sleep } from '../../base/clock.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { StunAgent } from '../../stun/agent.js';
import { bindingMessage } from '../../stun/binding.js';
import type { Reply } from '../../stun/transactions.js';
import type { Attributes } from '../../wire/attributes.js';
import type { RetrySchedule } from './schedule.js';

export interface ProbeRequest {
  readonly to: Endpoint;
  readonly schedule: RetrySchedule;
  readonly signal: AbortSignal;
  readonly attributes?: Attributes | undefined;
  /** Takes an answer from any endpoint, for the caller to judge. */
  readonly fromAnywhere?: boolean | undefined;
  /**
   * Runs after the last try, before the last wait. A later packet that is answered shows that the
   * earlier ones have had their time, however slow the server or this host is just now.
   */
  readonly afterLastTry?: (() => Promise<unknown>) | undefined;
}

/** One socket of the check. */
export class Prober {
  readonly port: number;
  readonly agent: StunAgent;
  readonly #clock: Clock;

  constructor(agent: StunAgent, port: number, clock: Clock) {
    this.agent = agent;
    this.port = port;
    this.#clock = clock;
  }

  /** The first reply, or nothing after silence. Each try has its own ID, for an exact round trip. */
  ask(probe: ProbeRequest): Promise<Reply | undefined> {
    const run = ({ signal }: AbortController): Promise<Reply | undefined> =>
      new Promise((resolve, reject) => {
        const tryOnce = (): void => void this.#try(probe, signal).then(resolve, reject);
        this.#runSchedule(probe, signal, tryOnce).then(() => resolve(undefined), reject);
      });
    return withScope([probe.signal], run);
  }

  #try({ to, attributes, fromAnywhere }: ProbeRequest, signal: AbortSignal): Promise<Reply> {
    const request = bindingMessage('request', attributes);
    return this.agent.transact({ request, to, rto: 0, maxTries: 1, signal, fromAnywhere });
  }

  async #runSchedule(
    { schedule, afterLastTry }: ProbeRequest,
    signal: AbortSignal,
    tryOnce: () => void,
  ): Promise<void> {
    tryOnce();
    for (const gap of schedule.gaps) {
      await sleep(this.#clock, gap, signal);
      tryOnce();
    }
    await afterLastTry?.();
    await sleep(this.#clock, schedule.finalWait, signal);
  }
}
