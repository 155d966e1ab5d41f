import type { Clock } from '../../../lib/base/clock.js';
import type { Endpoint } from '../../../lib/net/endpoint.js';
import type { SipMessage } from '../../../lib/sip/message.js';
import type { SipFlow } from './flow.js';
import type { TransactionTimers } from './timers.js';

/** What the transactions need of the layer around them. */
export interface TransactionContext {
  readonly clock: Clock;
  readonly timers: TransactionTimers;
  /** Where the peer of `flow` can reach us. Never rejects. */
  ownEndpoint(flow: SipFlow): Promise<Endpoint>;
  /** Takes a moment to make sure that `ownEndpoint(flow)` is still true. */
  confirmOwnEndpoint(flow: SipFlow): Promise<void>;
  /** Resolves with the error, if the message could not leave this host. Never rejects. */
  send(message: SipMessage, flow: SipFlow): Promise<Error | undefined>;
  /** Hands a message to sip.js. False if that threw. */
  deliver(message: SipMessage): boolean;
}
