import {
  type BodyAndContentType,
  Core,
  type Session,
  type SessionDescriptionHandler,
  type SessionDescriptionHandlerModifier,
} from 'sip.js';
import type { MediaSession } from '../../../lib/media/session.js';
import { mediaTypeOf, SDP_TYPE } from '../../../lib/sip/body.js';

type Modifiers = readonly SessionDescriptionHandlerModifier[];

/**
 * Fits a stream to sip.js. A forked call gets several handlers, which share the session's one
 * stream, so it is the session's end that closes the sockets.
 */
export class DescriptionHandler implements SessionDescriptionHandler {
  readonly #session: Session;
  readonly #stream: MediaSession;
  readonly #onClose: () => void;

  constructor(session: Session, stream: MediaSession, onClose: () => void) {
    this.#session = session;
    this.#stream = stream;
    this.#onClose = onClose;
  }

  hasDescription(contentType: string): boolean {
    return mediaTypeOf(contentType) === SDP_TYPE;
  }

  async getDescription(
    options: object = {},
    modifiers: Modifiers = [],
  ): Promise<BodyAndContentType> {
    const role = this.#isPeerOffering(this.#stream.hasPeerDescription) ? 'answer' : 'offer';
    const sdp = await this.#stream.describe(role, isHold(options));
    return { body: await modify(sdp, role, modifiers), contentType: SDP_TYPE };
  }

  async setDescription(sdp: string, _?: object, modifiers: Modifiers = []): Promise<void> {
    const role = this.#isPeerOffering(!this.#stream.advertised) ? 'offer' : 'answer';
    await this.#stream.accept(await modify(sdp, role, modifiers), { role });
  }

  async rollbackDescription(): Promise<void> {
    this.#stream.withdrawOffer();
  }

  /** Key presses go through `call.media`. */
  sendDtmf(): boolean {
    return false;
  }

  close(): void {
    if (this.#session.sessionDescriptionHandler === this) this.#onClose();
  }

  #isPeerOffering(beforeAnyDialog: boolean): boolean {
    const { dialog } = this.#session;
    return dialog ? dialog.signalingState === Core.SignalingState.HaveRemoteOffer : beforeAnyDialog;
  }
}

/** For an offer that sip.js does not see, on the terms that it has for a re-INVITE. */
export async function answerOffer(
  session: Session,
  media: MediaSession,
  offer: string,
): Promise<string> {
  const modifiers = session.sessionDescriptionHandlerModifiersReInvite;
  await media.accept(await modify(offer, 'offer', modifiers), { role: 'offer' });
  const onHold = isHold(session.sessionDescriptionHandlerOptionsReInvite);
  return modify(await media.describe('answer', onHold), 'answer', modifiers);
}

/** The option that sip.js's own handler for browsers has. */
function isHold(options: object): boolean {
  return 'hold' in options && options.hold === true;
}

async function modify(
  sdp: string,
  type: 'offer' | 'answer',
  modifiers: Modifiers,
): Promise<string> {
  let description = { type, sdp };
  for (const modifier of modifiers) description = await modifier(description);
  return description.sdp;
}
