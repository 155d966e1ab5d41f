import type { Core } from 'sip.js';
import type { Envelope } from '../../../lib/sip/fields.js';

/** A response to a request that sip.js does not get to see. */
export interface Reply {
  readonly status: number;
  readonly headers?: readonly string[];
  readonly sdp?: string;
}

/** How to change a refused request before it is sent again. */
export interface Amendment {
  readonly uri?: string;
}

/** What a call adds to sip.js's handling of its session. */
export interface SessionHooks {
  /** Sees each request of the session. sip.js gets only those for which there is no reply. */
  onRequest(request: Envelope, dialog: Core.Dialog | undefined): Reply | Promise<Reply> | undefined;
  /** Sees each response that sip.js is about to act on. */
  onResponse(response: Envelope): void;
  /** Sees a final refusal first, and may have the request sent again in its place. */
  onRefusal(response: Envelope): Amendment | undefined;
  /** Has the last word on each message that goes out. */
  onSend(message: Envelope): Envelope;
}
