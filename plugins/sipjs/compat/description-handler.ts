import {
  type BodyAndContentType,
  Core,
  type Session,
  type SessionDescriptionHandler,
  type SessionDescriptionHandlerModifier,
} from 'sip.js';
import type { MediaSession } from '../../../lib/media/session.js';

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
    return isSdp(contentType);
  }

  /** `hold` is the option that sip.js's own handler for browsers has. */
  async getDescription(
    options: object = {},
    modifiers: Modifiers = [],
  ): Promise<BodyAndContentType> {
    const role = this.#isPeerOffering(this.#stream.hasPeerDescription) ? 'answer' : 'offer';
    const sdp = await this.#stream.describe(role, 'hold' in options && options.hold === true);
    return { body: await modify(sdp, role, modifiers), contentType: 'application/sdp' };
  }

  async setDescription(sdp: string, _?: object, modifiers: Modifiers = []): Promise<void> {
    const role = this.#isPeerOffering(!this.#stream.advertised) ? 'offer' : 'answer';
    await this.#stream.accept(await modify(sdp, role, modifiers));
  }

  async rollbackDescription(): Promise<void> {
    this.#stream.withdrawOffer();
  }

  /** Key presses are RTP packets, and so the host's business. */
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

export function isSdp(contentType = ''): boolean {
  return contentType.split(';')[0]?.trim().toLowerCase() === 'application/sdp';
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
