import type { Endpoint } from '../../../lib/index.js';
import type { SipMessage } from '../../../lib/sip/message.js';
import type { Deadlines, Retransmissions } from './timing.js';

/** What the transport needs to know of our own address. Neither call rejects. */
export interface Whereabouts {
  /** Where `peer` can reach us. */
  ownEndpoint(peer: Endpoint): Promise<Endpoint>;
  /** Takes a moment to make sure that `ownEndpoint(peer)` is still true. */
  confirmOwnEndpoint(peer: Endpoint): Promise<void>;
}

/** What the transactions need of the transport around them. */
export interface Wire extends Whereabouts {
  readonly retransmissions: Retransmissions;
  readonly deadlines: Deadlines;
  /** Resolves with the error, if the packet could not leave this host. Never rejects. */
  send(message: SipMessage, to: Endpoint): Promise<Error | undefined>;
  /** Hands a message to sip.js. False if that threw. */
  deliver(message: SipMessage): boolean;
}
