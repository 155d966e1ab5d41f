import type { Core, InviterOptions } from 'sip.js';
import { type Clock, waitAtMost } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { addressIn, type Envelope } from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import type { Reply } from '../compat/hooks.js';
import { CallError, requireRefusalStatus, statusOf } from './errors.js';
import { type Target, tryParseTarget } from './target.js';
import type { Call, TransferRequest } from './types.js';

/** Just under the time after which the peer gives up on its REFER. */
const DECISION_TIMEOUT_MS = 30_000;
/** It is for the transferor to hang up, but some never do. */
const BYE_TIMEOUT_MS = 2000;

export interface TransfereeOptions {
  readonly call: Call;
  readonly dialog: Core.Session;
  readonly clock: Clock;
  /** Asks the host. False if it does not listen. */
  readonly offerTransfer: (request: TransferRequest) => boolean;
  readonly dial: (target: Target, options: InviterOptions) => Call;
  /** Called once, as soon as the outcome is known. */
  readonly onDone: (isTransferred: boolean) => void;
}

/** Lets the host decide on a peer's REFER (RFC 3515), and tells the peer how the new call went. */
export function receiveRefer(refer: Envelope, options: TransfereeOptions): Reply | Promise<Reply> {
  const { call, clock } = options;
  const address = addressIn(refer, 'Refer-To');
  const target = tryParseTarget(address ?? '', call.session.userAgent.configuration.uri);
  const method = target?.uri.getParam('method') ?? 'INVITE';
  if (!target || method.toUpperCase() !== 'INVITE') {
    options.onDone(false);
    return { status: address ? 603 : 400 };
  }

  let answer: ((reply: Reply) => void) | undefined;
  const reply = new Promise<Reply>((resolve) => {
    answer = resolve;
  });
  const decide = (status: number): void => {
    if (!answer) return;
    cancelTimer();
    if (status >= 300) options.onDone(false);
    const contact = status < 300 ? [`Contact: ${call.session.userAgent.contact}`] : [];
    answer({ status, headers: contact });
    answer = undefined;
  };
  const cancelTimer = clock.after(DECISION_TIMEOUT_MS, () => decide(603));
  void call.ended.then(() => decide(603));

  const request: TransferRequest = {
    call,
    target: String(target.uri),
    isAttended: target.headers.some((line) => /^replaces:/i.test(line)),
    reject: (status = 603) => decide(requireRefusalStatus(status)),
    accept(inviterOptions = {}) {
      if (!answer) throw invalidArgument('the transfer has been answered already.');
      const referrer = header(refer, 'Referred-By');
      const headers = [...target.headers, ...(referrer ? [`Referred-By: ${referrer}`] : [])];
      const next = options.dial({ ...target, headers }, inviterOptions);
      decide(202);
      void reply.then(() => report(refer, next, options));
      return next;
    },
  };
  // Outside sip.js's handling of the packet, which would swallow what a listener throws.
  queueMicrotask(() => options.offerTransfer(request) || decide(603));
  return reply;
}

async function report(refer: Envelope, next: Call, options: TransfereeOptions): Promise<void> {
  const { call, dialog, clock } = options;
  const notify = (state: string, statusLine: string): Promise<unknown> =>
    new Promise((resolve) => {
      const extraHeaders = [
        `Event: refer;id=${refer.sequence}`,
        `Subscription-State: ${state}`,
        `Contact: ${call.session.userAgent.contact}`,
      ];
      const content = `SIP/2.0 ${statusLine}\r\n`;
      const body = { contentDisposition: 'render', contentType: 'message/sipfrag', content };
      dialog.notify({ onAccept: resolve, onReject: resolve }, { extraHeaders, body });
    });

  const trying = notify('active;expires=180', '100 Trying');
  const failure = await next.established.then(() => undefined, refusalIn);
  options.onDone(!failure);
  // Sent back to back, the second report could overtake the first.
  await waitAtMost(clock, BYE_TIMEOUT_MS, trying);
  void notify('terminated;reason=noresource', failure ?? '200 OK');
  if (failure) return;
  await waitAtMost(clock, BYE_TIMEOUT_MS, call.ended);
  await call.hangUp();
}

function refusalIn(error: unknown): string {
  const isRefusal = error instanceof CallError && error.status !== undefined;
  if (!isRefusal) return '503 Service Unavailable';
  const { reasonPhrase = 'Failed' } = (error.cause ?? {}) as { reasonPhrase?: string };
  return statusOf({ statusCode: error.status, reasonPhrase });
}
