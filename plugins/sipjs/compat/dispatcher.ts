import { Core, type URI, type UserAgent } from 'sip.js';
import { sdpOf } from '../../../lib/sip/body.js';
import { addressIn, type Envelope, parseValue, tagOf } from '../../../lib/sip/fields.js';
import { editHeader, header } from '../../../lib/sip/message.js';
import { keepLatestAnswer, replaceEarlyAnswer, sessionBody } from './early-answer.js';
import type { Reply, SessionHooks } from './hooks.js';
import { incomingRequest, incomingResponse, NO_TAG, withoutGrammar } from './incoming.js';
import { dialogInternals } from './internals.js';
import { retryOnRefusal } from './retry.js';
import { VerbatimUri } from './uri.js';

/** RFC 5057 §5.4. sip.js takes a new Contact only from a re-INVITE, and none from a response. */
const TARGET_REFRESH_METHODS = ['INVITE', 'UPDATE', 'SUBSCRIBE', 'NOTIFY', 'REFER'];
const OK: Reply = { status: 200 };

/** Hands messages to sip.js's core, and does for it what it leaves out or gets wrong. */
export class Dispatcher {
  /** By the `id` of sip.js's session. */
  readonly hooks = new Map<string, SessionHooks>();
  readonly #userAgent: UserAgent;
  readonly #core: Core.UserAgentCore;

  constructor(userAgent: UserAgent) {
    this.#userAgent = userAgent;
    this.#core = userAgent.userAgentCore;
  }

  receive(message: Envelope, isFromProvider: boolean): void {
    withoutGrammar(() =>
      message.status
        ? this.#receiveResponse(message)
        : this.#receiveRequest(message, isFromProvider),
    );
  }

  /** A message of sip.js's, as it should have written it. */
  correct(written: Envelope): Envelope {
    let message = editHeader(written, 'Allow', (methods) =>
      /\bUPDATE\b/.test(methods) ? methods : `${methods},UPDATE`,
    );
    // As a transferee, sip.js ends the subscription with its first report, so no outcome follows.
    if (message.method === 'NOTIFY' && message.body.startsWith('SIP/2.0 1')) {
      message = editHeader(message, 'Subscription-State', (state) =>
        state === 'terminated' ? 'active;expires=180' : state,
      );
    }
    message = this.#hooksOf(message)?.onSend(message) ?? message;
    return editHeader(message, 'To', (to) => to.replace(`;tag=${NO_TAG}`, ''));
  }

  /** A session's `id` has the caller's tag, which is in From or To as the message goes. */
  #hooksOf(message: Envelope): SessionHooks | undefined {
    const by = (name: 'From' | 'To'): SessionHooks | undefined =>
      this.hooks.get(`${message.callId}${tagOf(message, name) || NO_TAG}`);
    return by('From') ?? by('To');
  }

  #receiveRequest(source: Envelope, isFromProvider: boolean): void {
    const request = incomingRequest(source, isFromProvider);
    request.viaBranch = this.#transactionIdOf(source);
    const dialog = this.#core.dialogs.get(`${request.callId}${request.toTag}${request.fromTag}`);
    if (dialog && request.method !== 'CANCEL') {
      if (!dialogInternals(dialog).sequenceGuard(request)) return;
      refreshTarget(dialog, request, source);
    }
    const reply = this.#replyTo(source, request, dialog);
    if (!reply) {
      this.#pass(request, isFromProvider);
      return;
    }
    if (dialog) Core.Dialog.prototype.receiveRequest.call(dialog, request);
    if (reply instanceof Promise) void reply.then((late) => this.#reply(request, late, dialog));
    else this.#reply(request, reply, dialog);
  }

  /** sip.js tells transactions apart by the branch alone, which old peers leave out or reuse. */
  #transactionIdOf({ branch, callId, sequence, method }: Envelope): string {
    const servers = this.#core.userAgentServers;
    const longId = `${branch} ${callId} ${sequence}`;
    const server = servers.get(longId) ?? servers.get(branch);
    const isSame = server?.message.callId === callId && server.message.cseq === sequence;
    if (!isSame) return server || !branch ? longId : branch;
    // The ACK for a 2xx is a transaction of its own, whatever its branch.
    const isAccepted = server.transaction.state === Core.TransactionState.Accepted;
    return method === 'ACK' && isAccepted ? `${longId} ACK` : server.message.viaBranch;
  }

  /** For a request that sip.js would refuse, or leave unanswered. */
  #replyTo(
    source: Envelope,
    { method, toTag }: Core.IncomingRequestMessage,
    dialog: Core.Dialog | undefined,
  ): Reply | Promise<Reply> | undefined {
    if (method === 'ACK' || method === 'CANCEL') return undefined;
    // The outcome of a transfer may be reported after the BYE.
    const isForCall = dialog !== undefined || (method === 'NOTIFY' && toTag !== '');
    const reply = isForCall ? this.#hooksOf(source)?.onRequest(source, dialog) : undefined;
    if (reply) return reply;
    if (method === 'UPDATE' && !dialog) return { status: 481 };
    if (method === 'UPDATE') return sdpOf(source) ? { status: 488 } : OK;
    if (method === 'INFO' && dialog?.early) return OK;
    return toTag ? undefined : this.#replyOutsideDialog(source);
  }

  #replyOutsideDialog(request: Envelope): Reply | undefined {
    if (request.callId.startsWith(this.#core.configuration.sipjsId)) return { status: 482 };
    if (request.method !== 'NOTIFY' || this.#userAgent.delegate?.onNotify) return undefined;
    const event = parseValue(header(request, 'Event')).value.toLowerCase();
    return event === 'keep-alive' || event === '' ? OK : undefined;
  }

  #reply(
    request: Core.IncomingRequestMessage,
    { status, headers = [], sdp }: Reply,
    dialog: Core.Dialog | undefined,
  ): void {
    if (sdp && dialog?.early) {
      const isCaller = this.hooks.has(`${dialog.callId}${dialog.localTag}`);
      replaceEarlyAnswer(dialog, isCaller ? request.body : sdp);
    }
    const isRefresh = status === 200 && request.method === 'UPDATE';
    const contact = isRefresh ? [`Contact: ${this.#userAgent.contact}`] : [];
    this.#core.replyStateless(request, {
      statusCode: status,
      extraHeaders: [...contact, ...headers],
      body: sdp ? sessionBody(sdp) : undefined,
    });
  }

  /** sip.js answers 404 to any user but its own, and 416 to any scheme but `sip:`. */
  #pass(request: Core.IncomingRequestMessage, isFromProvider: boolean): void {
    const named = request.ruri as URI;
    const own = this.#core.configuration.aor;
    const isPing = !named.user && (request.method === 'OPTIONS' || request.method === 'NOTIFY');
    const isForUs = request.toTag || isFromProvider || isPing || named.user === own.user;
    if (isForUs && (named.user !== own.user || named.scheme !== 'sip')) {
      request.ruri = new VerbatimUri(`sip:${encodeURIComponent(own.user ?? '')}@${own.host}`);
    }
    try {
      this.#core.receiveIncomingRequestFromTransport(request);
    } finally {
      request.ruri = named;
    }
  }

  #receiveResponse(source: Envelope): void {
    const client = this.#core.userAgentClients.get(`${source.branch}${source.method}`);
    if (!client) return;
    const { status = 0, method } = source;
    const request = client.message;
    const response = incomingResponse(source);
    const hooks = this.#hooksOf(source);
    // The transaction says whose response this is. sip.js would drop one with a second Via.
    response.setHeader('via', header(source, 'Via') ?? '');
    response.toTag = request.toTag || response.toTag;
    if (method === 'INVITE' && status >= 200) response.toTag ||= NO_TAG;
    // Without a Contact, sip.js would ignore the response until the transaction times out.
    if (method === 'INVITE' && status < 300 && !addressIn(source, 'Contact')) {
      response.setHeader('contact', `<${request.ruri.toRaw()}>`);
    }

    if (status >= 300) retryOnRefusal(client, this.#userAgent, hooks);
    else if (status > 100 && client.transaction.state !== Core.TransactionState.Accepted) {
      const dialog = this.#core.dialogs.get(`${request.callId}${request.fromTag}${response.toTag}`);
      if (dialog) refreshTarget(dialog, response, source);
      if (method === 'INVITE' && !request.toTag) keepLatestAnswer(client, dialog, response);
      hooks?.onResponse(source);
    }
    this.#core.receiveIncomingResponseFromTransport(response);
  }
}

/** Also gives a message without a Contact the one that the dialog has, as sip.js needs one. */
function refreshTarget(dialog: Core.Dialog, message: Core.IncomingMessage, source: Envelope): void {
  if (!TARGET_REFRESH_METHODS.includes(source.method)) return;
  const contact = addressIn(source, 'Contact');
  if (contact) dialogInternals(dialog).dialogState.remoteTarget = new VerbatimUri(contact);
  else message.setHeader('contact', `<${dialog.remoteTarget.toRaw()}>`);
}
