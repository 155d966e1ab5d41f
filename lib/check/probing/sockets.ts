import type { Clock } from '../../base/clock.js';
import { StunmuxError } from '../../base/errors.js';
import type { Endpoint, Family } from '../../net/endpoint.js';
import { openAgent } from '../../stun/client/own-sockets.js';
import { Responder } from '../../stun/responder.js';
import { Transactions } from '../../stun/transactions.js';
import type { UdpPort } from '../../transport/network.js';
import type { Platform } from '../../transport/platform.js';
import { Prober } from './prober.js';

/**
 * The check's sockets of one family. They share a transaction table, so that an answer may arrive
 * on another than asked, and they answer each other, for the hairpin test.
 */
export class Sockets {
  readonly clock: Clock;
  readonly #platform: Platform;
  readonly #family: Family;
  readonly #address: string | undefined;
  readonly #transactions: Transactions;
  readonly #opened: Promise<{ socket: UdpPort }>[] = [];
  #isClosed = false;

  constructor(platform: Platform, family: Family, address: string | undefined) {
    this.clock = platform.clock;
    this.#platform = platform;
    this.#family = family;
    this.#address = address;
    this.#transactions = new Transactions(platform.clock);
  }

  async open(port?: number): Promise<Prober> {
    if (this.#isClosed) throw new StunmuxError('CLOSED', 'the check has ended.');
    const binding = { family: this.#family, address: this.#address, port };
    const responder = new Responder({}, this.clock);
    const opening = openAgent(this.#platform, binding, this.#transactions, responder);
    this.#opened.push(opening);
    const { agent, socket } = await opening;
    return new Prober(agent, socket.local.port, this.clock);
  }

  /** None if this host has no route there. */
  async sourceAddress(destination: Endpoint): Promise<string | undefined> {
    return this.#address ?? this.#platform.network.sourceAddress(destination);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#opened.map(async (opening) => (await opening).socket.close()));
  }
}
