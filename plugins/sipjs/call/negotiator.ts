import { randomInt } from 'node:crypto';
import { Core, Inviter, SessionState } from 'sip.js';
import { sdpOf } from '../../../lib/sip/body.js';
import { type Envelope, lists } from '../../../lib/sip/fields.js';
import { header } from '../../../lib/sip/message.js';
import { answerOffer } from '../compat/description-handler.js';
import type { Reply } from '../compat/hooks.js';
import { leaveEarlyMediaToUs, sendUpdate } from '../compat/sessions.js';
import { isPeerGone, Reinviter, type ReinviterOptions } from './reinviter.js';
import { SessionTimer } from './session-timer.js';
import type { EndReason } from './types.js';

export interface NegotiatorOptions extends Omit<ReinviterOptions, 'onPeerGone'> {
  /** In seconds. */
  readonly sessionExpires: number | undefined;
  readonly hangUp: (reason: EndReason) => void;
}

/** All that changes or renews a call's terms: early media, re-INVITE, UPDATE and the timer. */
export class Negotiator {
  readonly #options: NegotiatorOptions;
  readonly #reinviter: Reinviter;
  readonly #timer: SessionTimer;
  #peerAllowsUpdate = false;

  constructor(options: NegotiatorOptions) {
    const { session, clock, ended, logger, hangUp } = options;
    this.#options = options;
    this.#reinviter = new Reinviter({ ...options, onPeerGone: () => hangUp('failed') });
    this.#timer = new SessionTimer({
      clock,
      wanted: options.sessionExpires,
      refresh: () => this.#refresh(),
      onExpiry() {
        logger?.warn({ callId: session.dialog?.callId }, 'hanging up: the session timer ran out');
        hangUp('session-expired');
      },
    });
    ended.addEventListener('abort', () => this.#timer.stop());
    if (session instanceof Inviter) leaveEarlyMediaToUs(session);
  }

  setHold(hold: boolean): Promise<void> {
    return this.#reinviter.setHold(hold);
  }

  update(): void {
    void this.#reinviter.update();
  }

  /** Takes the peer's INVITE or UPDATE. None for an INVITE that sip.js may go on with. */
  receive(request: Envelope, dialog?: Core.Dialog): Reply | Promise<Reply> | undefined {
    this.#noteMethods(request);
    const refusal = this.#timer.receiveRequest(request);
    if (refusal || request.method !== 'UPDATE') return refusal;
    const offer = sdpOf(request);
    return offer ? this.#answerUpdate(offer, dialog) : { status: 200 };
  }

  /** Takes a 1xx or 2xx to a request of ours. */
  receiveResponse(response: Envelope): void {
    if (!isRefresh(response)) return;
    const { session, media } = this.#options;
    this.#noteMethods(response);
    if ((response.status ?? 0) >= 200) this.#timer.receiveSuccess(response);
    else if (session.state === SessionState.Establishing && session instanceof Inviter) {
      const sdp = session.body && sdpOf(response);
      // A call goes on without its early media.
      if (sdp) media.accept(sdp, { role: 'answer', isFinal: false }).catch(() => {});
    }
  }

  /** Whether a refused request is worth sending again, with what `addHeaders` now adds. */
  retriesAfter(response: Envelope): boolean {
    return response.status === 422 && isRefresh(response) && this.#timer.raiseInterval(response);
  }

  addHeaders(message: Envelope): Envelope {
    return isRefresh(message) ? this.#timer.addHeaders(message) : message;
  }

  #noteMethods(message: Envelope): void {
    if (header(message, 'Allow')) this.#peerAllowsUpdate = lists(message, 'Allow', 'update');
  }

  /** RFC 3311 §5.2. */
  #answerUpdate(offer: string, dialog: Core.Dialog | undefined): Reply | Promise<Reply> {
    const { session, media } = this.#options;
    const state = dialog instanceof Core.SessionDialog ? dialog.signalingState : undefined;
    if (state === Core.SignalingState.HaveLocalOffer || this.#reinviter.isOffering) {
      return { status: 491 };
    }
    if (state !== Core.SignalingState.Stable || this.#reinviter.isPaused) {
      return { status: 500, headers: [`Retry-After: ${randomInt(1, 5)}`] };
    }
    return this.#reinviter.pauseDuring(answerOffer(session, media, offer)).then(
      (sdp) => ({ status: 200, sdp }),
      () => ({ status: 488 }),
    );
  }

  /** An UPDATE leaves the media alone, so RFC 4028 §7.4 prefers it. */
  async #refresh(): Promise<void> {
    const { session, hangUp } = this.#options;
    if (session.state !== SessionState.Established) return;
    if (this.#peerAllowsUpdate) {
      const status = await sendUpdate(session);
      if (isPeerGone(status)) hangUp('failed');
      if (status !== 405 && status !== 501) return;
      this.#peerAllowsUpdate = false;
    }
    await this.#reinviter.refresh();
  }
}

function isRefresh({ method }: Envelope): boolean {
  return method === 'INVITE' || method === 'UPDATE';
}
