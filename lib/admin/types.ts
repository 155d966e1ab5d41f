import type { EventEmitter } from 'node:events';
import type { Logger } from '../base/logger.js';
import type { Attachment } from '../stun/attachment.js';
import type { StunServer } from '../stun/server-name.js';
import type { TracedPacket } from '../stun/trace.js';
import type { Tracker } from '../tracker/types.js';

export interface AdminReply {
  readonly ok: boolean;
  /** For a person to read; without a last newline. */
  readonly text: string;
}

/** A STUN packet as plain data, which can cross from a worker to the process of the admin. */
export type ObservedPacket = Omit<TracedPacket, 'message'>;

/** Calls `listener` with each packet, until the function that it returns is called. */
export type PacketTap = (listener: (packet: ObservedPacket) => void) => () => void;

/** Whatever the host has. A command that lacks its part says so. */
export interface AdminOptions {
  /** Gets the trace, at `info`, whatever level a pino logger is set to. */
  readonly logger?: Logger | undefined;
  /** For the `stun show` commands. A function, if they come and go. */
  readonly attachments?: readonly Attachment[] | (() => Iterable<Attachment>) | undefined;
  /** For the `stun show` commands. */
  readonly tracker?: Pick<Tracker, 'addresses' | 'servers' | 'stats'> | undefined;
  /** The host's own counters, by camel-case names, added to those of the above. */
  readonly stats?: (() => object | Promise<object>) | undefined;
  /** For `stun check`. By default, those that the tracker and the keep-alives poll. */
  readonly servers?: readonly StunServer[] | undefined;
  /** The packets of other processes or threads. It is open only while a trace or capture is on. */
  readonly tap?: PacketTap | undefined;
}

export interface AdminEvents {
  /** A traced packet, or a notice about the trace or the capture, as text for a console. */
  trace: [text: string];
}

/** Asterisk's `stun` commands, for this process. */
export interface Admin extends EventEmitter<AdminEvents> {
  /** The fixed words of each command, for completion. */
  readonly phrases: string[];
  /** From a line to its reply. Never rejects. Bound, so that it can be handed on alone. */
  readonly execute: (line: string) => Promise<AdminReply>;
  /** Ends the trace, and completes the capture's file, in 5 s at most. Safe to call twice. */
  close(): Promise<void>;
}
