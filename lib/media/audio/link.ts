import type { Clock } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import type { OutgoingStream } from '../../rtp/outgoing-stream.js';
import type { Formats } from './formats.js';

/** What the parts of one call's audio share. */
export interface AudioLink {
  readonly clock: Clock;
  readonly logger: Logger | undefined;
  readonly formats: Formats;
  readonly stream: OutgoingStream;
  /** Aborts with `CLOSED` when the call ends. */
  readonly closed: AbortSignal;
  /** False while there is no path to the peer, or it holds the call. */
  maySend(): boolean;
  sendRtp(rtp: Buffer): boolean;
}
