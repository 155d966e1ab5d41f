import type { Core } from 'sip.js';
import type { Clock } from '../../../lib/base/clock.js';
import { MAX_REPEATS } from '../../../lib/base/flap-damper.js';
import type { Envelope } from '../../../lib/sip/fields.js';
import { flowName, type SipFlow } from '../transport/flow.js';
import type { OwnAddress } from '../transport/own-address.js';
import { T1 } from '../transport/timers.js';
import type { RegistrarClient } from './registrar-client.js';
import type { Registration } from './registration.js';

export interface RegistrarMonitorParts {
  readonly clock: Clock;
  readonly registrar: RegistrarClient;
  readonly own: OwnAddress;
  readonly registration: Registration;
}

/** A server that seemed to ignore OPTIONS may only have been down, so it is asked now and then. */
const PINGS_PER_RETRY = 8;
/** What a server that has forgotten us, or our call, says to a request. */
const UNREGISTERED_STATUSES = [403, 481, 503];
const MIN_RENEWAL_GAP_MS = 30_000;

/**
 * The keep-alive towards the registrar, which also watches for signs that it has restarted and lost
 * our binding. It asks with OPTIONS, whose answer shows the mapping even behind a symmetric NAT,
 * where STUN sees another one. A server that never answers gets CRLF.
 */
export class RegistrarMonitor {
  readonly #parts: RegistrarMonitorParts;
  #state: 'unknown' | 'up' | 'down' | 'ignoring' = 'unknown';
  #check: Promise<void> | undefined;
  #pings = 0;
  /** Of the last answer to OPTIONS. */
  #last: { signature: string; rtt: number } | undefined;
  #nextRenewal = 0;

  constructor(parts: RegistrarMonitorParts) {
    this.#parts = parts;
  }

  /** Call at each keep-alive interval. */
  tick(): void {
    const { registration, registrar } = this.#parts;
    if (!registration.isKept) return;
    const isResting = this.#state === 'ignoring' && ++this.#pings % PINGS_PER_RETRY !== 0;
    const asks = !this.#check && !isResting;
    if (!asks || registrar.lastFlow?.reliable) registrar.lastFlow?.ping();
    if (asks) void this.check();
  }

  /** Asks where the registrar sees us, and has the registration follow. Never rejects. */
  check(): Promise<void> {
    if (!this.#parts.registration.isKept) return Promise.resolve();
    this.#check ??= this.#ask().finally(() => {
      this.#check = undefined;
    });
    return this.#check;
  }

  /** Someone says that the mapping has moved. Without OPTIONS, it takes a REGISTER to confirm that. */
  async suspect(): Promise<void> {
    if (this.#state !== 'ignoring') await this.check();
    if (this.#state === 'ignoring') this.#parts.registration.renew();
  }

  /** The silence may have been the network's. */
  noteRegistered(): void {
    if (this.#state !== 'up') this.#state = 'unknown';
  }

  /** Its first answer will then bring the registration back, without waiting for a retry. */
  noteLost(): void {
    this.#state = 'down';
  }

  /** Takes the response to any request of ours. */
  noteResponse({ method, status = 0 }: Envelope, flow: SipFlow): void {
    const { clock, registrar, registration } = this.#parts;
    if (method === 'REGISTER' || method === 'OPTIONS' || !UNREGISTERED_STATUSES.includes(status))
      return;
    const isRegistrar = registrar.lastFlow && flowName(registrar.lastFlow) === flowName(flow);
    if (!isRegistrar || clock.now() < this.#nextRenewal) return;
    this.#nextRenewal = clock.now() + MIN_RENEWAL_GAP_MS;
    registration.renew();
  }

  async #ask(): Promise<void> {
    const { clock, registrar, own, registration } = this.#parts;
    const connection = registrar.lastFlow?.connection;
    try {
      let asked = 0;
      let hasRestarted = false;
      do {
        const askedAt = clock.now();
        const { response } = await registrar.ask(registrar.compose('OPTIONS'));
        hasRestarted = this.#showsRestart(response, clock.now() - askedAt) || hasRestarted;
      } while (own.isUnconfirmed && ++asked < MAX_REPEATS);
      hasRestarted ||= this.#state === 'down' || this.#state === 'ignoring';
      this.#state = 'up';
      if (hasRestarted) registration.renew();
      else await registration.follow();
    } catch {
      if (this.#state === 'unknown') this.#state = 'ignoring';
      if (this.#state !== 'up') return;
      this.#state = 'down';
      connection?.drop('no answer to a keep-alive');
      registration.renew();
    }
  }

  /** The server was away for a retransmission, or answers as another, or as one that is starting. */
  #showsRestart(response: Core.IncomingResponseMessage, rtt: number): boolean {
    const { statusCode = 0 } = response;
    const software = response.getHeader('server') ?? response.getHeader('user-agent');
    const signature = `${statusCode} ${software}`;
    const last = this.#last ?? { signature, rtt: 0 };
    this.#last = { signature, rtt };
    return signature !== last.signature || rtt - last.rtt > 0.8 * T1;
  }
}
