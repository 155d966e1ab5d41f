import type { InviterOptions, Session, URI } from 'sip.js';
import type { Media } from '../../../lib/media/media.js';

export type EndReason =
  /** We hung up, or gave up before the answer. */
  | 'local-hangup'
  /** The peer sent BYE. */
  | 'remote-hangup'
  /** The caller gave up before we answered. */
  | 'cancelled'
  /** The callee, which may be us, refused. `status` says how. */
  | 'rejected'
  /** It rang here until sip.js's `noAnswerTimeout`. */
  | 'unanswered'
  | 'transferred'
  /** Another call took its place, at the end of the peer's attended transfer. */
  | 'replaced'
  | 'media-timeout'
  /** The session timer ran out. */
  | 'session-expired'
  /** The phone was closed. */
  | 'closed'
  /** The peer was out of reach, or there was no audio that both sides have. */
  | 'failed';

/** A sip.js session together with its audio. */
export interface Call {
  /** sip.js's own `Inviter` or `Invitation`, for INFO, MESSAGE and all else. */
  readonly session: Session;
  readonly media: Media;
  /** The caller's URI, such as `sip:bob@example.org` or `tel:+15550100`. */
  readonly from: string;
  /** The caller's display name; empty if there is none. */
  readonly callerName: string;
  /** The URI that the caller asked for. */
  readonly to: string;
  /** The URI that the call was last sent to. Many trunks put the number here, and not in `to`. */
  readonly requestUri: string;
  /** The call that this one takes the place of. Such a call is answered by itself. */
  readonly replaces: Call | undefined;
  /** The final SIP status of the first INVITE, once there is one. */
  readonly status: number | undefined;
  /** Set by the time that `ended` resolves. */
  readonly endReason: EndReason | undefined;
  /** Rejects with a `CallError` if the call ends unanswered. It need not be awaited. */
  readonly established: Promise<void>;
  /** Resolves once the call is over, however that came, and its sockets are closed. */
  readonly ended: Promise<void>;
  /** From the caller's INVITE, or the callee's latest response. Repeats are joined with commas. */
  header(name: string): string | undefined;
  /** Accepts an incoming call. */
  answer(): Promise<void>;
  /** Refuses an incoming call with a status from 400 to 699; 486 by default. */
  reject(status?: number): Promise<void>;
  hold(): Promise<void>;
  resume(): Promise<void>;
  /**
   * Asks the peer to call `target`, or to take our place in another call. Once that is answered,
   * hangs up and resolves. Otherwise rejects with a `CallError`, and the call goes on.
   */
  transfer(target: string | URI | Call, options?: TransferOptions): Promise<void>;
  /** Sends BYE, CANCEL or 486, whichever fits. Safe to call at any time, and never rejects. */
  hangUp(): Promise<void>;
}

export interface TransferOptions {
  /** Ends the wait. SIP has no way to take a transfer back. */
  readonly signal?: AbortSignal | undefined;
}

/** A peer asks us to call someone else in its place. Without a decision in 30 s, it gets 603. */
export interface TransferRequest {
  readonly call: Call;
  /** The URI to call. */
  readonly target: string;
  /** Whether the new call takes the peer's place in a call that it has with the target. */
  readonly isAttended: boolean;
  /** Places the new call. Once that is answered, the old one ends. */
  accept(options?: InviterOptions): Call;
  /** With a status from 400 to 699; 603 by default. */
  reject(status?: number): void;
}
