import { once } from 'node:events';
import { type Core, Invitation, Inviter, type Session, SessionState, type URI } from 'sip.js';
import { afterPromises, waitAtMost } from '../../../lib/base/clock.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import type { NatMonitor } from '../../../lib/media/nat-monitor.js';
import { CALL_ENDED } from '../../../lib/media/path/socket-pair.js';
import { MediaSession } from '../../../lib/media/session.js';
import { parseAddress } from '../../../lib/net/address.js';
import { type Envelope, parseVia } from '../../../lib/sip/fields.js';
import { fullName, headerValues } from '../../../lib/sip/message.js';
import { readable } from '../../../lib/sip/text.js';
import { DescriptionHandler } from '../compat/description-handler.js';
import type { Reply } from '../compat/hooks.js';
import { sourceOf } from '../compat/incoming.js';
import { dispatcherOf } from '../compat/user-agent.js';
import { CallError, requireRefusalStatus } from './errors.js';
import { CallHooks } from './hooks.js';
import { sendInfo } from './info.js';
import { Negotiator } from './negotiator.js';
import { Outcome } from './outcome.js';
import { Redirects } from './redirects.js';
import { type TransferContext, Transfers } from './transfers.js';
import type { Call, EndReason, TransferOptions } from './types.js';

/** What a call needs of its phone. */
export interface CallContext extends TransferContext {
  readonly nat: NatMonitor;
  /** In seconds. */
  readonly sessionExpires: number | undefined;
  /** Whether the session's messages travel over TLS. */
  isSecure(session: Session): boolean;
  hasReconnected(session: Session): boolean;
  /** Why a request with this Call-ID could not be sent, of which sip.js makes a bare 503. */
  whyUnsent(callId: string): Error | undefined;
}

/** Time for a BYE or CANCEL to be sent four times. Retransmission goes on after it. */
const HANG_UP_TIMEOUT_MS = 4000;

const HUNG_UP = 'the call was hung up before it was answered.';

const ignore = (): void => {};

export class PhoneCall implements Call {
  readonly session: Inviter | Invitation;
  readonly media: MediaSession;
  readonly established: Promise<void>;
  readonly ended: Promise<void>;
  /** Resolves after `ended`, once no report of a transfer is awaited any more. */
  readonly released: Promise<unknown>;
  readonly negotiator: Negotiator;
  replaces: PhoneCall | undefined;
  readonly #context: CallContext;
  readonly #life = new AbortController();
  readonly #outcome: Outcome;
  readonly #transfers: Transfers;
  readonly #hooks: CallHooks;
  #hangingUp: Promise<void> | undefined;

  constructor(session: Session, context: CallContext) {
    const { nat, sessionExpires } = context;
    this.session = session as Inviter | Invitation;
    this.#context = context;
    this.#outcome = new Outcome(session, context.whyUnsent);
    this.#transfers = new Transfers(this, context);
    const invite = sourceOf(this.session.request);
    this.media = new MediaSession({
      nat,
      dialled: session instanceof Inviter ? addressOf(session.request.ruri.host) : undefined,
      calledFrom: invite && firstSourceOf(invite),
      onChange: () => this.update(),
      sendInfo: (contentType, body) => sendInfo(this, contentType, body),
      isSignallingSecure: () => context.isSecure(session),
      isAnswered: () => session.state === SessionState.Established,
    });
    this.media.on('timeout', () => void this.end('media-timeout'));
    this.negotiator = new Negotiator({
      session,
      media: this.media,
      clock: nat.clock,
      ended: this.#life.signal,
      hasReconnected: () => context.hasReconnected(session),
      logger: nat.settings.logger,
      sessionExpires,
      hangUp: (reason) => void this.end(reason),
    });
    this.#hooks = new CallHooks({
      session,
      media: this.media,
      negotiator: this.negotiator,
      outcome: this.#outcome,
      transfers: this.#transfers,
    });
    session.delegate ??= {};
    this.ended = once(this.#life.signal, 'abort').then(() => this.#cleanUp());
    this.established = this.#untilEstablished();
    this.established.then(() => this.update(), ignore);
    this.released = this.#followMessages();
    session.stateChange.addListener(() => this.#onStateChange());
    this.#onStateChange();
  }

  get from(): string {
    return readable(String(this.session.request.from.uri));
  }

  get callerName(): string {
    return this.session.request.from.displayName ?? '';
  }

  get to(): string {
    return readable(String(this.session.request.to.uri));
  }

  get requestUri(): string {
    return readable(String(this.session.request.ruri));
  }

  get status(): number | undefined {
    return this.#outcome.status;
  }

  get endReason(): EndReason | undefined {
    return this.#life.signal.aborted ? this.#outcome.reason : undefined;
  }

  header(name: string): string | undefined {
    const message = sourceOf(this.session.request) ?? this.#hooks.response;
    const values = message ? headerValues(message, fullName(name)) : [];
    return values.length > 0 ? readable(values.join(', ')) : undefined;
  }

  createHandler(): DescriptionHandler {
    return new DescriptionHandler(this.session, this.media, () => this.#life.abort(CALL_ENDED));
  }

  /** Sends the INVITE of an outgoing call. */
  dial(inviter: Inviter): void {
    const { request, userAgent } = inviter;
    const outcome = this.#outcome;
    const redirects = new Redirects(request.ruri, userAgent.configuration.uri);
    this.#hooks.redirects = redirects;
    const onReject = ({ message }: Core.IncomingResponse): void =>
      outcome.refused(request, message, redirects.hintFor(message.statusCode ?? 0));
    inviter
      .invite({ requestDelegate: { onReject, onRedirect: onReject } })
      .catch((error: Error) => outcome.fail(error.message, error));
  }

  async answer(): Promise<void> {
    const invitation = this.#incoming('answered');
    if (invitation.state === SessionState.Initial) {
      invitation.accept().catch((error: Error) => this.#outcome.fail(error.message, error));
    }
    await this.established;
  }

  async reject(status = 486): Promise<void> {
    const invitation = this.#incoming('rejected');
    requireRefusalStatus(status);
    if (invitation.state === SessionState.Established) {
      throw new CallError('the call has been answered. Hang up instead.');
    }
    await this.refuse({ status });
  }

  /** Answers the INVITE, unless the caller has gone. */
  refuse(
    { status, headers = [] }: Reply,
    why = `the call was rejected with ${status}.`,
  ): Promise<void> {
    if (!this.#isOver) {
      this.#outcome.end('rejected');
      const options = { statusCode: status, extraHeaders: [...headers] };
      this.#incoming('rejected').reject(options).catch(ignore);
      this.#outcome.fail(why);
    }
    return this.ended;
  }

  hold(): Promise<void> {
    return this.negotiator.setHold(true);
  }

  resume(): Promise<void> {
    return this.negotiator.setHold(false);
  }

  async transfer(target: string | URI | Call, { signal }: TransferOptions = {}): Promise<void> {
    await this.#transfers.request(target, signal);
    const other = target instanceof PhoneCall ? target : undefined;
    for (const call of other ? [this, other] : [this]) void call.end('transferred');
  }

  hangUp(): Promise<void> {
    return this.end('local-hangup');
  }

  end(reason: EndReason): Promise<void> {
    this.#outcome.end(reason);
    this.#hangingUp ??= waitAtMost(
      this.#context.clock,
      HANG_UP_TIMEOUT_MS,
      this.#endSession(),
    ).then(() => this.ended);
    return this.#hangingUp;
  }

  /** Says why the call is about to end, whichever side then sends the BYE. */
  expectEnd(reason: EndReason): void {
    this.#outcome.end(reason);
  }

  /** Frees the media without a word to the peer, once the signalling has gone. */
  abandon(): Promise<void> {
    this.#life.abort(CALL_ENDED);
    this.#transfers.pending?.abandon();
    return this.ended;
  }

  /** Sends a re-INVITE if the peer has an address of ours that is no longer the right one. */
  update(): void {
    this.negotiator.update();
  }

  /** Hooks into the session's messages, until the returned promise resolves. */
  #followMessages(): Promise<unknown> {
    const { id, userAgent } = this.session;
    const { hooks } = dispatcherOf(userAgent);
    hooks.set(id, this.#hooks);
    // A caller that was refused may be back with the same identifiers by then.
    const unhook = (): unknown => hooks.get(id) === this.#hooks && hooks.delete(id);
    return this.ended.then(() => this.#transfers.pending?.outcome).then(unhook, unhook);
  }

  #incoming(verb: string): Invitation {
    if (this.session instanceof Invitation) return this.session;
    throw invalidArgument(`only an incoming call can be ${verb}.`);
  }

  async #endSession(): Promise<void> {
    const { session } = this;
    if (this.#isOver) return;
    if (session.state === SessionState.Established) {
      return new Promise((resolve, reject) => {
        const done = (): void => resolve();
        session.bye({ requestDelegate: { onAccept: done, onReject: done } }).catch(reject);
      });
    }
    if (session instanceof Invitation) return this.refuse({ status: 486 }, HUNG_UP);
    this.#outcome.fail(HUNG_UP);
    const terminated = this.#until(SessionState.Terminated);
    await session.cancel();
    return terminated;
  }

  get #isOver(): boolean {
    const { state } = this.session;
    return state === SessionState.Terminating || state === SessionState.Terminated;
  }

  #onStateChange(): void {
    if (this.session.state === SessionState.Established) this.#endReplaced();
    // Only our own CANCEL, or our BYE that waits for an ACK, goes through this state.
    if (this.session.state === SessionState.Terminating) this.#outcome.end('local-hangup');
    if (this.#isOver) this.#life.abort(CALL_ENDED);
  }

  #endReplaced(): void {
    this.replaces?.expectEnd('replaced');
    // sip.js is about to hang up an established one itself, and throws if we were first.
    queueMicrotask(() => void this.replaces?.end('replaced'));
  }

  #cleanUp(): Promise<void> {
    this.#outcome.end('failed');
    this.#transfers.pending?.noteCallEnded();
    return this.media.close();
  }

  #until(wanted: SessionState): Promise<void> {
    return new Promise((resolve) => {
      this.session.stateChange.addListener((state) => state === wanted && resolve());
    });
  }

  async #untilEstablished(): Promise<void> {
    const fail = async (): Promise<never> => {
      // sip.js changes the state first, and tells the reason some promises later.
      await afterPromises();
      this.#outcome.fail(this.media.refusal ?? 'the call ended before it was answered.');
      throw this.#outcome.error;
    };
    const established = this.#until(SessionState.Established).then(() => true);
    if (!(await Promise.race([established, this.ended]))) await fail();
  }
}

/** The address that the first hop saw the caller at. */
function firstSourceOf(invite: Envelope): string | undefined {
  const firstHop = parseVia(headerValues(invite, 'Via').at(-1) ?? '');
  return addressOf(firstHop?.parameters.get('received') ?? '');
}

function addressOf(host: string): string | undefined {
  return parseAddress(host.replace(/^\[|\]$/g, ''));
}
