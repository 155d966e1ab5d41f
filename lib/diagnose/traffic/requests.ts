import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { addRepeat, type SipEvent } from './sip-event.js';

const LIMITS = { capacity: 1024, lifetime: Number.POSITIVE_INFINITY };

/** Requests outside calls, such as REGISTER and OPTIONS: the unanswered one between two hosts. */
export class Requests {
  readonly #pending: ExpiringMap<SipEvent>;
  readonly #onResponse: (request: SipEvent, response: SipEvent) => void;

  constructor(
    clock: Pick<Clock, 'now'>,
    onResponse: (request: SipEvent, response: SipEvent) => void,
  ) {
    this.#pending = new ExpiringMap(clock, LIMITS);
    this.#onResponse = onResponse;
  }

  get unanswered(): SipEvent[] {
    return this.#pending.values();
  }

  add(event: SipEvent): void {
    const { method, status, source, destination } = event;
    if (method === 'ACK') return;
    const [client, server] = status ? [destination, source] : [source, destination];
    const key = `${method} ${client.address} ${server.address}`;
    const request = this.#pending.get(key);
    if (status) {
      this.#pending.delete(key);
      if (request?.branch === event.branch) this.#onResponse(request, event);
    } else if (request) addRepeat(request, event);
    else this.#pending.set(key, event);
  }
}
