import { onAbort } from '../base/abort.js';
import type { Clock } from '../base/clock.js';
import { codeOf, StunmuxError } from '../base/errors.js';
import { type Endpoint, formatEndpoint, sameEndpoint } from '../net/endpoint.js';
import { HEADER_LENGTH } from '../wire/header.js';
import type { StunMessage } from '../wire/message.js';
import { readHex } from '../wire/values/hex.js';

export interface Incoming {
  readonly message: StunMessage;
  readonly packet: Uint8Array;
  readonly from: Endpoint;
  /** The socket that it arrived on. */
  readonly local: Endpoint | undefined;
}

export interface Reply extends Omit<Incoming, 'packet'> {
  /** Since the last try. After a retransmission it may be too short: the tries look alike. */
  readonly rtt: number;
}

export interface Transaction {
  readonly request: StunMessage;
  readonly to: Endpoint;
  /** The wait after the first try; each later one is twice as long. */
  readonly rto: number;
  readonly maxTries: number;
  /** The only way for an unanswered transaction to end. */
  readonly signal: AbortSignal;
  /** For CHANGE-REQUEST, where the caller judges the source itself. */
  readonly fromAnywhere?: boolean | undefined;
  /** Says why a response does not count. The wait then goes on. */
  readonly verify?: ((response: Incoming) => string | undefined) | undefined;
  readonly onTry?: (() => void) | undefined;
}

export type SendTry = (retry: number, onError: (error: Error) => void) => void;

interface Pending {
  readonly transaction: Transaction;
  succeed(response: Incoming): void;
  fail(error: StunmuxError): void;
}

/** A full queue or a firewall rule has dropped one packet, as a network may. */
const TRANSIENT_ERRORS = new Set(['ENOBUFS', 'ENOMEM', 'EAGAIN', 'EPERM']);

/** The requests that wait for an answer: retransmits them, and matches responses to them. */
export class Transactions {
  readonly #clock: Clock;
  readonly #pending = new Map<string, Pending>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  run(transaction: Transaction, send: SendTry): Promise<Reply> {
    const { request, to, rto, maxTries, signal, onTry } = transaction;
    return new Promise((resolve, reject) => {
      let sentAt = 0;
      let cancelRetry: (() => void) | undefined;
      let stopListening: (() => void) | undefined;
      const end = (): void => {
        this.#pending.delete(request.transactionId);
        cancelRetry?.();
        stopListening?.();
      };
      const fail = (error: StunmuxError): void => {
        end();
        reject(error);
      };
      const succeed = ({ message, from, local }: Incoming): void => {
        end();
        resolve({ message, from, local, rtt: this.#clock.now() - sentAt });
      };
      const tryOnce = (retry: number): void => {
        if (retry + 1 < maxTries) {
          cancelRetry = this.#clock.after(rto * 2 ** retry, () => tryOnce(retry + 1));
        }
        sentAt = this.#clock.now();
        onTry?.();
        send(retry, (error) => {
          if (!TRANSIENT_ERRORS.has(codeOf(error) ?? '')) fail(sendError(to, error));
        });
      };

      this.#pending.set(request.transactionId, { transaction, succeed, fail });
      stopListening = onAbort(signal, fail);
      if (!signal.aborted) tryOnce(0);
    });
  }

  /** Ends the transaction that a response belongs to, or says why the response does not count. */
  settle(response: Incoming): string | undefined {
    const pending = this.#pending.get(response.message.transactionId);
    if (!pending) return 'no request waits for this transaction ID';
    const { request, to, fromAnywhere, verify } = pending.transaction;
    if (!fromAnywhere && !sameEndpoint(response.from, to)) {
      return `the request went to ${formatEndpoint(to)}`;
    }
    if (response.message.method !== request.method) return 'not the method of the request';
    const fault = verify?.(response);
    if (!fault) pending.succeed(response);
    return fault;
  }

  /** Whether a packet has the ID of a request that waits. */
  awaits(packet: Uint8Array): boolean {
    return this.#pending.size > 0 && this.#pending.has(readHex(packet, 8, HEADER_LENGTH));
  }

  failAll(error: StunmuxError): void {
    for (const pending of this.#pending.values()) pending.fail(error);
  }
}

function sendError(to: Endpoint, cause: Error): StunmuxError {
  const code = codeOf(cause);
  const why = code?.endsWith('UNREACH') ? `this host has no route there (${code})` : cause.message;
  return new StunmuxError('SOCKET_FAILED', `cannot send to ${formatEndpoint(to)}: ${why}.`, {
    cause,
  });
}
