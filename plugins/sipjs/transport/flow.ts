import { StunmuxError } from '../../../lib/base/errors.js';
import { type Endpoint, formatEndpoint } from '../../../lib/net/endpoint.js';
import type { Via } from '../../../lib/sip/fields.js';
import type { SipProtocol } from '../../../lib/sip/rewrite.js';

/** A way to a SIP peer. Via, retransmission, keep-alive and responses all follow it. */
export interface SipFlow {
  readonly protocol: SipProtocol;
  /** Whether what is sent arrives without being repeated. */
  readonly reliable: boolean;
  readonly remote: Endpoint;
  /** The connection that carries the flow now. A reliable flow outlives its connections. */
  readonly connection?: FlowConnection | undefined;
  /** Connects if need be. Resolves with the error, if that fails. */
  open(): Promise<StunmuxError | undefined>;
  /** Our end, before any NAT. None if there is no route to the peer. */
  local(): Promise<Endpoint | undefined>;
  /** Resolves with the error, if the message could not leave this host. */
  send(message: Buffer): Promise<StunmuxError | undefined>;
  /** Keeps the NAT open. */
  ping(): void;
  /** The flow for the responses to a request that came on this one. */
  replyFlow(via: Via): SipFlow;
}

export interface FlowConnection {
  /** Our end as the peer sees it, once a response has told. */
  mapped: Endpoint | undefined;
  /** Aborts when the connection ends, with the reason. */
  readonly closed: AbortSignal;
  /** Pings, and gives the connection up unless something arrives soon. */
  test(): void;
  /** Gives up a connection that has gone dead. */
  drop(why: string): void;
}

/** RFC 5626's keep-alive. */
export const PING = Buffer.from('\r\n\r\n');

/** `192.0.2.1:5061 over TLS`. Flows with the same name lead to the same place. */
export function flowName({ remote, protocol }: Pick<SipFlow, 'remote' | 'protocol'>): string {
  return `${formatEndpoint(remote)} over ${protocol.toUpperCase()}`;
}

export function phoneClosed(): StunmuxError {
  return new StunmuxError('CLOSED', 'the phone is closed.');
}
