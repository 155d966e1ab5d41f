import type { EventEmitter } from 'node:events';
import type { UserAgent } from 'sip.js';
import type { Attachment, Endpoint, StunmuxError } from '../../../lib/index.js';

export interface SignallingEvents {
  /** Via and Contact carry another endpoint from now on. */
  change: [advertised: Endpoint, previous: Endpoint];
  /** The registrar has accepted a REGISTER: the first, a renewal or a move. */
  registered: [];
  /** A renewal failed. It is tried again, at growing intervals. */
  lost: [error: StunmuxError];
}

/** SIP and STUN on one UDP socket, and SIP on the TCP or TLS connections that it opens. */
export interface Signalling extends EventEmitter<SignallingEvents> {
  readonly userAgent: UserAgent;
  readonly stun: Attachment;
  /** The socket's endpoint. On all interfaces, the address is the one that faces the registrar. */
  readonly local: Endpoint;
  /** What Via and Contact carry. A peer on our side of the NAT gets the local endpoint instead. */
  readonly advertised: Endpoint;
  /** Resolves once registered; the binding is then kept until `close`. `signal` ends the wait. */
  register(options?: { signal?: AbortSignal | undefined }): Promise<void>;
  /** Hangs up, unregisters and closes the socket, in 2 s at most. Safe to call twice. */
  close(): Promise<void>;
}
