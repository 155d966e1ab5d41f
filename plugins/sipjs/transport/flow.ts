import { StunmuxError } from '../../../lib/base/errors.js';
import type { Endpoint } from '../../../lib/net/endpoint.js';
import type { Via } from '../../../lib/sip/fields.js';

/** A way to a SIP peer. Via, retransmission, keep-alive and responses all follow it. */
export interface SipFlow {
  readonly protocol: 'udp';
  /** Whether what is sent arrives without being repeated. */
  readonly reliable: boolean;
  readonly remote: Endpoint;
  /** Our end, before any NAT. None if there is no route to the peer. */
  local(): Promise<Endpoint | undefined>;
  /** Resolves with the error, if the message could not leave this host. Never rejects. */
  send(packet: Buffer): Promise<Error | undefined>;
  /** Keeps the NAT open. */
  ping(): void;
  /** The flow for the responses to a request that came on this one. */
  replyFlow(via: Via): SipFlow;
}

/** RFC 5626's keep-alive. */
export const PING = '\r\n\r\n';

export function phoneClosed(): StunmuxError {
  return new StunmuxError('CLOSED', 'the phone is closed.');
}
