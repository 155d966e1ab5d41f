import { once } from 'node:events';
import {
  type Core,
  Invitation,
  Inviter,
  type Session,
  type SessionDescriptionHandler,
  SessionState,
} from 'sip.js';
import { type Clock, waitAtMost } from '../../lib/base/clock.js';
import { parseAddress, StunmuxError } from '../../lib/index.js';
import type { Media } from '../../lib/media/media.js';
import type { NatMonitor } from '../../lib/media/nat-monitor.js';
import { MediaSession } from '../../lib/media/session.js';
import { DescriptionHandler, isSdp } from './compat/description-handler.js';
import { Reinviter, statusOf } from './reinviter.js';

/** A sip.js session together with its audio. */
export interface Call {
  /** sip.js's own `Inviter` or `Invitation`, for transfers, INFO and all else. */
  readonly session: Session;
  readonly media: Media;
  /** Rejects with `CALL_FAILED` if the call ends unanswered. It need not be awaited. */
  readonly established: Promise<void>;
  /** Resolves once the call is over, however that came, and its sockets are closed. */
  readonly ended: Promise<void>;
  /** Accepts an incoming call. */
  answer(): Promise<void>;
  hold(): Promise<void>;
  resume(): Promise<void>;
  /** Sends BYE, CANCEL or 486, whichever fits. Safe to call at any time, and never rejects. */
  hangUp(): Promise<void>;
}

/** Time for a BYE or CANCEL to be sent four times. Retransmission goes on after it. */
const HANG_UP_TIMEOUT_MS = 4000;

const CREDENTIALS = ' Check the user name and the password.';
/** sip.js makes up a 408 where no answer came. */
const HINTS: Readonly<Record<number, string>> = {
  401: CREDENTIALS,
  407: CREDENTIALS,
  408: ' The address may be wrong, or UDP blocked on the way.',
  488: ' The peer may want encryption, or another codec.',
  503: ' The server is overloaded or out of service.',
};

const ignore = (): void => {};

export class PhoneCall implements Call {
  readonly session: Session;
  readonly media: MediaSession;
  readonly established: Promise<void>;
  readonly ended: Promise<void>;
  readonly #life = new AbortController();
  readonly #clock: Clock;
  readonly #reinviter: Reinviter;
  #failure: StunmuxError | undefined;
  #hangingUp: Promise<void> | undefined;

  constructor(session: Session, nat: NatMonitor) {
    this.session = session;
    this.media = new MediaSession({
      nat,
      dialled: session instanceof Inviter ? addressOf(session.request.ruri.host) : undefined,
      calledFrom: session instanceof Invitation ? sourceOf(session) : undefined,
      onChange: () => this.update(),
    });
    this.#clock = nat.clock;
    const [ended, { logger }] = [this.#life.signal, nat.settings];
    this.#reinviter = new Reinviter({
      session,
      media: this.media,
      clock: nat.clock,
      ended,
      logger,
    });
    // Left to itself, sip.js would call whomever the peer names, and the host would never know.
    session.delegate ??= {};
    session.delegate.onRefer ??= (referral) =>
      void referral.reject({ statusCode: 603 }).catch(ignore);
    this.ended = once(ended, 'abort').then(() => this.media.close());
    this.established = this.#untilEstablished();
    this.established.then(() => this.update(), ignore);
    session.stateChange.addListener(() => this.#isOver && this.#life.abort());
    if (this.#isOver) this.#life.abort();
  }

  createHandler(): SessionDescriptionHandler {
    return new DescriptionHandler(this.session, this.media, () => this.#life.abort());
  }

  /** Sends the INVITE of an outgoing call. */
  dial(inviter: Inviter, whyUnsent: () => Error | undefined): void {
    const onReject = ({ message }: Core.IncomingResponse): void => {
      const unsent = whyUnsent();
      if (unsent) this.#fail(`the call could not be placed: ${unsent.message}`, unsent);
      const hint = HINTS[message.statusCode ?? 0] ?? '';
      this.#fail(`the call was not answered: ${statusOf(message)}.${hint}`, message);
    };
    // sip.js's own `earlyMedia` ends a call whose answer comes from another fork than the ringing.
    const onProgress = ({ message }: Core.IncomingResponse): void => {
      const isEarlyAnswer = message.body && isSdp(message.getHeader('content-type'));
      if (!isEarlyAnswer || inviter.state !== SessionState.Establishing) return;
      if (this.media.advertised) this.media.accept(message.body, { isFinal: false }).catch(ignore);
    };
    const requestDelegate = { onProgress, onReject, onRedirect: onReject };
    inviter.invite({ requestDelegate }).catch((error: Error) => this.#fail(error.message, error));
  }

  async answer(): Promise<void> {
    const { session } = this;
    if (!(session instanceof Invitation)) {
      throw new StunmuxError('INVALID_ARGUMENT', 'only an incoming call can be answered.');
    }
    if (session.state === SessionState.Initial) {
      session.accept().catch((error: Error) => this.#fail(error.message, error));
    }
    await this.established;
  }

  hold(): Promise<void> {
    return this.#reinviter.setHold(true);
  }

  resume(): Promise<void> {
    return this.#reinviter.setHold(false);
  }

  hangUp(): Promise<void> {
    this.#hangingUp ??= waitAtMost(this.#clock, HANG_UP_TIMEOUT_MS, this.#endSession()).then(
      () => this.ended,
    );
    return this.#hangingUp;
  }

  /** Frees the media without a word to the peer, once the signalling has gone. */
  abandon(): Promise<void> {
    this.#life.abort();
    return this.ended;
  }

  /** Sends a re-INVITE if the peer has an address of ours that is no longer the right one. */
  update(): void {
    void this.#reinviter.update();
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
    this.#fail('the call was hung up before it was answered.');
    if (session instanceof Invitation) return session.reject({ statusCode: 486 });
    const terminated = new Promise<void>((resolve) => {
      session.stateChange.addListener((state) => state === SessionState.Terminated && resolve());
    });
    await (session as Inviter).cancel();
    return terminated;
  }

  get #isOver(): boolean {
    const { state } = this.session;
    return state === SessionState.Terminating || state === SessionState.Terminated;
  }

  #fail(message: string, cause?: unknown): void {
    this.#failure ??= new StunmuxError('CALL_FAILED', message, { cause });
  }

  #untilEstablished(): Promise<void> {
    return new Promise((resolve, reject) => {
      const { session } = this;
      session.stateChange.addListener((state) => state === SessionState.Established && resolve());
      // sip.js changes the state first, and tells the reason a moment later.
      void this.ended
        .then(() => new Promise(process.nextTick))
        .then(() => {
          this.#fail(this.media.refusal ?? 'the call ended before it was answered.');
          reject(this.#failure);
        });
    });
  }
}

/** The address that the first hop saw the caller at. */
function sourceOf({ request }: Invitation): string | undefined {
  const firstHop = request.getHeaders('via').at(-1) ?? '';
  return addressOf(/;\s*received=([^;,\s]+)/i.exec(firstHop)?.[1] ?? '');
}

function addressOf(host: string): string | undefined {
  return parseAddress(host.replace(/^\[|\]$/g, ''));
}
