import type { Clock } from '../../../../lib/base/clock.js';
import type { StunmuxError } from '../../../../lib/base/errors.js';
import type { Logger } from '../../../../lib/base/logger.js';
import type { Endpoint } from '../../../../lib/net/endpoint.js';
import type { SipMessage } from '../../../../lib/sip/message.js';
import type { SipFlow } from '../flow.js';
import type { TransactionTimers } from '../timers.js';

/** What the transactions need of the layer around them. */
export interface TransactionContext {
  readonly clock: Clock;
  readonly timers: TransactionTimers;
  readonly logger: Logger | undefined;
  /** Where the peer of `flow` can reach us, as far as is known. Never rejects. */
  ownEndpoint(flow: SipFlow): Promise<Endpoint>;
  /** The same, but on a new connection it first takes a moment to ask the peer. */
  contactEndpoint(flow: SipFlow): Promise<Endpoint>;
  /** Takes a moment to make sure that `ownEndpoint(flow)` is still true. */
  confirmOwnEndpoint(flow: SipFlow): Promise<void>;
  /** Resolves with the error, if the message could not leave this host. Never rejects. */
  send(message: SipMessage, flow: SipFlow): Promise<StunmuxError | undefined>;
  /** Hands a message to sip.js. False if that threw. */
  deliver(message: SipMessage, isFromProvider?: boolean): boolean;
}
