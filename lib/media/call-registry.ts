import type { Attachment } from '../stun/attachment.js';
import type { Media } from './media.js';

/** The call of each RTP socket, so that a host which gives the admin its attachments gives it all. */
export const callsByAttachment = new WeakMap<Attachment, Media>();
