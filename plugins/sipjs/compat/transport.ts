import { EmitterImpl, type Transport, TransportState } from 'sip.js';
import { afterPromises } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import type { Logger } from '../../../lib/base/logger.js';
import { printable } from '../../../lib/base/printable.js';
import { envelopeOf } from '../../../lib/sip/fields.js';
import { parseHead } from '../../../lib/sip/message.js';
import { phoneClosed } from '../transport/flow.js';
import type { TransactionLayer } from '../transport/transaction-layer.js';
import type { Dispatcher } from './dispatcher.js';

interface AdapterOptions {
  readonly transactions: TransactionLayer;
  readonly logger: Logger | undefined;
}

/** The `TransactionLayer` in the shape of a sip.js transport, which is connected until it stops. */
export class TransportAdapter implements Transport {
  /** Each flow puts its own in Via. */
  readonly protocol = 'UDP';
  readonly stateChange = new EmitterImpl<TransportState>();
  state = TransportState.Disconnected;
  onConnect: (() => void) | undefined;
  onDisconnect: (() => void) | undefined;
  /** sip.js's way in for text, which stays unused. */
  onMessage: ((message: string) => void) | undefined;
  /** Set as soon as the user agent exists, which makes its transport first. */
  dispatcher!: Dispatcher;
  readonly #options: AdapterOptions;
  /** The Via of each 100 that is held back. */
  readonly #trying = new Set<string>();

  constructor(_logger: unknown, options: AdapterOptions) {
    this.#options = options;
    options.transactions.onMessage = (message, isFromProvider) => {
      if (this.isConnected()) this.dispatcher.receive(message, isFromProvider);
    };
  }

  async connect(): Promise<void> {
    if (this.#enter(TransportState.Connected)) this.onConnect?.();
  }

  async disconnect(): Promise<void> {
    if (this.#enter(TransportState.Disconnected)) this.onDisconnect?.();
  }

  dispose(): Promise<void> {
    return this.disconnect();
  }

  isConnected(): boolean {
    return this.state === TransportState.Connected;
  }

  /** sip.js sends a 100 for every INVITE. RFC 3261 §17.2.1 spares it where more follows at once. */
  async send(text: string): Promise<void> {
    if (text.startsWith('SIP/2.0 ')) {
      const transaction = /\nVia: .*/.exec(text)?.[0] ?? '';
      this.#trying.delete(transaction);
      if (text.startsWith('SIP/2.0 100 ')) {
        this.#trying.add(transaction);
        await afterPromises();
        if (!this.#trying.delete(transaction)) return;
      }
    }
    return this.#transmit(text);
  }

  #transmit(text: string): Promise<void> {
    const { transactions, logger } = this.#options;
    if (!this.isConnected()) throw phoneClosed();
    const bodyStart = text.indexOf('\r\n\r\n') + 4;
    const { message: head, isRepaired } = parseHead(text.slice(0, bodyStart));
    const { startLine, headers } = head;
    const message = envelopeOf({ startLine, headers, body: text.slice(bodyStart) });
    // What we forgive a peer is a mistake in a host's own header.
    if (message && !isRepaired) return transactions.send(this.dispatcher.correct(message));
    const reason = `cannot send "${printable(startLine)}": malformed header line.`;
    logger?.warn({ reason }, 'SIP not sent');
    throw invalidArgument(reason);
  }

  #enter(state: TransportState): boolean {
    if (state === this.state) return false;
    this.state = state;
    this.stateChange.emit(state);
    return true;
  }
}
