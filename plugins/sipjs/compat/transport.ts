import { EmitterImpl, type Transport, TransportState } from 'sip.js';
import { afterPromises } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import type { Logger } from '../../../lib/base/logger.js';
import { printable } from '../../../lib/base/printable.js';
import { envelopeOf } from '../../../lib/sip/fields.js';
import { parseMessage } from '../../../lib/sip/message.js';
import { encodeText } from '../../../lib/sip/text.js';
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
    const reading = parseMessage(encodeText(text));
    const message = envelopeOf(reading.message);
    // What we forgive a peer is a mistake in a host's own header.
    const fault = reading.isRepaired ? 'malformed header line' : reading.fault;
    if (message && !fault) return transactions.send(this.dispatcher.correct(message));
    const reason = `cannot send "${printable(reading.message.startLine)}": ${fault ?? 'not SIP'}.`;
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
