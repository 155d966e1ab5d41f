import { type Core, Inviter } from 'sip.js';
import type { MediaSession } from '../../../lib/media/session.js';
import type { Envelope } from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import type { Amendment, Reply, SessionHooks } from '../compat/hooks.js';
import type { Negotiator } from './negotiator.js';
import type { Outcome } from './outcome.js';
import type { Redirects } from './redirects.js';
import type { Transfers } from './transfers.js';
import type { Call } from './types.js';

export interface CallParts {
  readonly session: Call['session'];
  readonly media: MediaSession;
  readonly negotiator: Negotiator;
  readonly outcome: Outcome;
  readonly transfers: Transfers;
}

/** Hands each message of a call to the part that it concerns. */
export class CallHooks implements SessionHooks {
  /** The callee's latest response to our first INVITE. */
  response: Envelope | undefined;
  /** None for a host's own `Inviter`, whose delegate is told of a redirection. */
  redirects: Redirects | undefined;
  readonly #parts: CallParts;

  constructor(parts: CallParts) {
    this.#parts = parts;
  }

  onRequest(request: Envelope, dialog?: Core.Dialog): Reply | Promise<Reply> | undefined {
    const { session, media, negotiator, outcome, transfers } = this.#parts;
    const { method, body } = request;
    if (method === 'INVITE' || method === 'UPDATE') return negotiator.receive(request, dialog);
    if (method === 'NOTIFY') return transfers.pending?.receiveNotify(request);
    if (method === 'REFER' && !session.delegate?.onRefer) {
      return transfers.receive(request, () => outcome.end('transferred'));
    }
    if (method === 'BYE' && dialog === session.dialog) outcome.end('remote-hangup');
    if (method === 'INFO') {
      // Outside sip.js's handling of the packet, which would swallow what a listener throws.
      queueMicrotask(() => media.receiveInfo(header(request, 'Content-Type') ?? '', body));
    }
    return undefined;
  }

  onResponse(response: Envelope): void {
    if (this.#isToFirstInvite(response)) this.#note(response);
    this.#parts.negotiator.receiveResponse(response);
  }

  onRefusal(response: Envelope): Amendment | undefined {
    if (this.#parts.negotiator.retriesAfter(response)) return {};
    if (!this.#isToFirstInvite(response)) return undefined;
    const uri = this.redirects?.next(response);
    if (uri) return { uri };
    this.#note(response);
    return undefined;
  }

  onSend(message: Envelope): Envelope {
    this.#parts.outcome.noteSent(message);
    return this.#parts.negotiator.addHeaders(message);
  }

  #note(response: Envelope): void {
    this.response = response;
    this.#parts.outcome.noteAnswer(response);
  }

  #isToFirstInvite({ method }: Envelope): boolean {
    const { session, outcome } = this.#parts;
    return method === 'INVITE' && session instanceof Inviter && outcome.status === undefined;
  }
}
