import { EventEmitter, once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { untilAborted } from '../../base/abort.js';
import { systemClock, withDeadline } from '../../base/clock.js';
import { formatDuration, requireDuration } from '../../base/duration.js';
import {
  codeOf,
  invalidArgument,
  messageOf,
  OUT_OF_DESCRIPTORS,
  StunmuxError,
} from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { LINE_TOO_LONG, MAX_LINE_BYTES } from '../commands/command-set.js';
import type { AdminReply } from '../types.js';
import { requireSocketPath, socketAddress } from './private-socket.js';
import { parseMessage, readLines } from './protocol.js';

export interface ControlClientEvents {
  trace: [text: string];
  /** The connection has ended, from either side. */
  close: [];
}

export interface ConnectOptions {
  /** How long the host has to greet; 10 s by default. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

const MAX_MESSAGE_BYTES = 2 ** 24;
const NOT_OURS = 'it is not a control socket of stunmux';
const CONNECT_ERRORS: Record<string, string> = {
  EACCES: 'permission denied. Run as the user of the process, or as root',
  ECONNREFUSED: 'no process listens there. Start one with --control and this path',
  EMFILE: OUT_OF_DESCRIPTORS,
  ENOENT: 'there is no such socket. Start the process with --control and this path',
  LIMIT_EXCEEDED: NOT_OURS,
};

/** The admin commands of another process. */
export class ControlClient extends EventEmitter<ControlClientEvents> {
  /** The fixed words of each command, for completion. */
  readonly phrases: readonly string[];
  readonly #socket: Socket;
  /** In the order of their commands. Each gets nothing if the connection ends first. */
  readonly #awaitingReply: ((reply: AdminReply | undefined) => void)[] = [];

  /** Made by `connectControl`. */
  constructor(socket: Socket, lines: AsyncIterable<string>, phrases: readonly string[]) {
    super();
    this.phrases = phrases;
    this.#socket = socket;
    // After the caller has had its turn to add listeners.
    setImmediate(() => void this.#read(lines));
  }

  /** Rejects only if no reply comes. */
  async execute(line: string, options: Pick<ConnectOptions, 'signal'> = {}): Promise<AdminReply> {
    const command = line.trim();
    if (command.includes('\n')) throw invalidArgument('a command is one line.');
    if (Buffer.byteLength(command) > MAX_LINE_BYTES) return LINE_TOO_LONG;
    const reply = await untilAborted(this.#ask(command), options.signal);
    if (reply) return reply;
    throw new StunmuxError('CLOSED', 'the control connection closed before the reply came.');
  }

  close(): void {
    this.#socket.destroy();
  }

  async #ask(command: string): Promise<AdminReply | undefined> {
    if (this.#socket.destroyed) return undefined;
    this.#socket.write(`${command}\n`);
    return new Promise((resolve) => this.#awaitingReply.push(resolve));
  }

  async #read(lines: AsyncIterable<string>): Promise<void> {
    try {
      for await (const line of lines) {
        const message = parseMessage(line);
        if (message && 'trace' in message) this.emit('trace', message.trace);
        else if (message && 'ok' in message) this.#awaitingReply.shift()?.(message);
      }
    } catch {
      // However the connection broke, it has ended.
    }
    this.close();
    for (const resolve of this.#awaitingReply.splice(0)) resolve(undefined);
    this.emit('close');
  }
}

/** Sends nothing until the host has greeted, so that no other program ever gets a command. */
export async function connectControl(
  path: string,
  { timeout = 10_000, signal }: ConnectOptions = {},
): Promise<ControlClient> {
  requireSocketPath(path);
  requireDuration('timeout', timeout);
  const failure = (why: string): string => `cannot connect to ${printable(path)}: ${why}.`;
  const silence = `no greeting in ${formatDuration(timeout)}. The process hangs, is out of file descriptors, or ${NOT_OURS}`;
  const onTimeout = (): StunmuxError => new StunmuxError('TIMEOUT', failure(silence));

  const socket = connect(socketAddress(path));
  socket.on('error', () => socket.destroy());
  try {
    return await withDeadline(systemClock, { timeout, signal, onTimeout }, (deadline) =>
      untilAborted(awaitGreeting(socket), deadline),
    );
  } catch (cause) {
    socket.destroy();
    const known = CONNECT_ERRORS[codeOf(cause) ?? ''];
    if (!known && cause instanceof StunmuxError) throw cause;
    const why = known ?? printable(messageOf(cause));
    throw new StunmuxError('SOCKET_FAILED', failure(why), { cause });
  }
}

async function awaitGreeting(socket: Socket): Promise<ControlClient> {
  await once(socket, 'connect');
  const lines = readLines(socket, MAX_MESSAGE_BYTES);
  const first = await lines.next();
  // That is how Node turns a connection away when it has no descriptor for it.
  if (first.done)
    throw new Error(`the process hung up. It is out of file descriptors, or ${NOT_OURS}`);
  const greeting = parseMessage(first.value);
  if (greeting && 'phrases' in greeting) return new ControlClient(socket, lines, greeting.phrases);
  throw new Error(greeting && 'refused' in greeting ? greeting.refused : NOT_OURS);
}
