import { Core, Inviter, type Session, SessionState } from 'sip.js';
import { type Clock, sleep } from '../../../lib/base/clock.js';
import type { Logger } from '../../../lib/base/logger.js';
import { SerialQueue } from '../../../lib/base/serial-queue.js';
import type { MediaSession } from '../../../lib/media/session.js';
import { awaitsAck } from '../compat/sessions.js';
import { CallError, statusOf } from './errors.js';

type Response = Core.IncomingResponseMessage;

export interface ReinviterOptions {
  readonly session: Session;
  readonly media: MediaSession;
  readonly clock: Clock;
  readonly ended: AbortSignal;
  readonly logger: Logger | undefined;
  /** Whether the call's connection has been replaced, so that the peer cannot reach us. */
  readonly hasReconnected: () => boolean;
  /** The peer, or its memory of the call, is gone. */
  readonly onPeerGone: () => void;
}

const MAX_ATTEMPTS = 8;
/** A peer whose every answer changes our choice must not draw us into a loop. */
const MAX_UPDATES_IN_A_ROW = 4;
/** How soon to look again while another INVITE of this dialog is under way. */
const BUSY_RETRY_MS = 100;
/** After a provisional response, SIP sets no limit on the wait, and all later ones wait too. */
const REINVITE_TIMEOUT_MS = 10_000;

/** Sends a session's re-INVITEs one at a time, and again where SIP says "not now". */
export class Reinviter {
  /** Whether a re-INVITE is being written, or waits for its answer. */
  isOffering = false;
  isPaused = false;
  readonly #options: ReinviterOptions;
  /** The Contact that the peer has, and sends its BYE to. */
  #sentContact: string;
  #isUpdating = false;
  readonly #queue = new SerialQueue();

  constructor(options: ReinviterOptions) {
    this.#options = options;
    this.#sentContact = this.#contact;
  }

  /** Rejects with `CALL_FAILED` if the peer refuses, or the call ends first. */
  setHold(hold: boolean): Promise<void> {
    return this.#queue.run(() => this.#sendUntilAccepted(() => true, { hold }));
  }

  /** Offers what the peer has already, to show that the call is alive. */
  refresh(): Promise<void> {
    return this.#queue.run(() => this.#sendUntilAccepted(() => true, {}));
  }

  /** Holds our offers back while one of the peer's is being answered. */
  pauseDuring<T>(work: Promise<T>): Promise<T> {
    this.isPaused = true;
    return work.finally(() => {
      this.isPaused = false;
    });
  }

  /** Tells the peer if it has an address of ours that is no longer the right one. */
  async update(): Promise<void> {
    if (this.#isUpdating) return;
    this.#isUpdating = true;
    try {
      for (let round = 0; round < MAX_UPDATES_IN_A_ROW && this.#isStale(); round += 1) {
        await this.#queue.run(() => this.#sendUntilAccepted(() => this.#isStale(), {}));
      }
    } catch (error) {
      const { ended, logger } = this.#options;
      const reason = (error as Error).message;
      if (!ended.aborted) logger?.warn({ reason }, 'the peer has not learned our new address');
    } finally {
      this.#isUpdating = false;
    }
  }

  get #contact(): string {
    return String(this.#options.session.userAgent.contact.uri);
  }

  #isStale(): boolean {
    const { session, media } = this.#options;
    if (session.state !== SessionState.Established) return false;
    return media.isStale || this.#sentContact !== this.#contact || this.#options.hasReconnected();
  }

  /** Before the peer's ACK, sip.js would throw where nothing catches it if it had to hang up. */
  #isFree(): boolean {
    const { session } = this.#options;
    const isStable = session.dialog?.signalingState === Core.SignalingState.Stable;
    return isStable && !this.isPaused && !awaitsAck(session);
  }

  async #sendUntilAccepted(isNeeded: () => boolean, change: { hold?: boolean }): Promise<void> {
    const { session, clock, ended } = this.#options;
    for (let attempt = 1; isNeeded(); attempt += 1) {
      if (session.state !== SessionState.Established || ended.aborted) {
        throw new CallError('the call is not established.');
      }
      const response = this.#isFree() ? await this.#attempt(change) : undefined;
      if (isAccepted(response)) return;
      const pause = this.#pauseAfter(response, attempt);
      if (pause === undefined || attempt === MAX_ATTEMPTS) throw this.#giveUp(response);
      await sleep(clock, pause, ended).catch(() => {});
    }
  }

  /** The transport gives the request the current Contact, and the stream the current media. */
  async #attempt(change: { hold?: boolean }): Promise<Response | undefined> {
    const { session, media } = this.#options;
    const [contact, before] = [this.#contact, session.sessionDescriptionHandlerOptionsReInvite];
    session.sessionDescriptionHandlerOptionsReInvite = { ...before, ...change };
    this.isOffering = true;
    const response = await this.#send();
    this.isOffering = false;
    if (isAccepted(response)) {
      this.#sentContact = contact;
    } else {
      session.sessionDescriptionHandlerOptionsReInvite = before;
      // sip.js takes back an offer that was refused, but not one that it failed to send.
      media.withdrawOffer();
    }
    return response;
  }

  /** The final response; none if sip.js would not send, or the call ended. */
  #send(): Promise<Response | undefined> {
    const { session, clock, ended } = this.#options;
    return new Promise((resolve) => {
      const cancelTimer = clock.after(REINVITE_TIMEOUT_MS, () => {
        sent.then((request) => request.cancel()).catch(() => {});
      });
      const finish = (response?: Core.IncomingResponse): void => {
        cancelTimer();
        ended.removeEventListener('abort', abandon);
        resolve(response?.message);
      };
      const abandon = (): void => finish();
      ended.addEventListener('abort', abandon);
      const sent = session.invite({ requestDelegate: { onAccept: finish, onReject: finish } });
      sent.catch(abandon);
    });
  }

  #pauseAfter(response: Response | undefined, attempt: number): number | undefined {
    if (!response) return BUSY_RETRY_MS * 2 ** (attempt - 1);
    // RFC 3261 §14.1: after a collision, the side that placed the call waits longer.
    if (response.statusCode === 491) {
      return Math.random() * 1900 + (this.#options.session instanceof Inviter ? 2100 : 0);
    }
    const seconds = Number.parseInt(response.getHeader('retry-after') ?? '', 10);
    return response.statusCode === 500 && seconds >= 0 && seconds <= 10
      ? seconds * 1000
      : undefined;
  }

  #giveUp(response: Response | undefined): CallError {
    const status = response?.statusCode;
    if (isPeerGone(status)) this.#options.onPeerGone();
    const why = response ? `got ${statusOf(response)}` : 'could not be sent';
    return new CallError(`the re-INVITE ${why}.`, { status, cause: response });
  }
}

/** RFC 3261 §12.2.1.2. */
export function isPeerGone(status: number | undefined): boolean {
  return status === 408 || status === 481;
}

function isAccepted(response: Response | undefined): boolean {
  return response?.statusCode !== undefined && response.statusCode < 300;
}
