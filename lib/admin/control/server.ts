import { createServer, type Socket } from 'node:net';
import { codeOf } from '../../base/errors.js';
import { LINE_TOO_LONG, MAX_LINE_BYTES } from '../commands/command-set.js';
import type { Admin } from '../types.js';
import { listenPrivately } from './private-socket.js';
import { formatMessage, type HostMessage, readLines } from './protocol.js';

export interface ControlServer {
  /** Drops the consoles and removes the socket. The admin stays open. Safe to call twice. */
  close(): Promise<void>;
}

const MAX_CONSOLES = 16;
/** What may wait in memory for a console that does not read. Beyond it, the trace is left out. */
const MAX_BUFFERED_BYTES = 256 * 1024;

/** Serves the commands on a Unix socket of mode 0600, for `stunmux console`. */
export async function serveControl(path: string, admin: Admin): Promise<ControlServer> {
  const sessions = new Set<Session>();
  // Half open, so that a client which has sent its last line still gets the replies.
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const session = new Session(socket);
    if (sessions.size >= MAX_CONSOLES) {
      session.end({ refused: `${MAX_CONSOLES} consoles are connected already. Close one` });
      return;
    }
    sessions.add(session);
    socket.on('close', () => sessions.delete(session));
    void session.serve(admin);
  });
  const remove = await listenPrivately(server, path);
  // A failed accept, as when descriptors run out, costs that console and no more.
  server.on('error', () => {});
  const broadcast = (text: string): void => {
    for (const session of sessions) session.trace(text);
  };
  admin.on('trace', broadcast);

  async function close(): Promise<void> {
    admin.off('trace', broadcast);
    const closed = new Promise((resolve) => server.close(resolve));
    for (const session of sessions) session.destroy();
    remove();
    await closed;
  }
  let closing: Promise<void> | undefined;
  return { close: () => (closing ??= close()) };
}

/** One connected console. */
class Session {
  readonly #socket: Socket;
  #leftOut = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('error', () => socket.destroy());
    socket.on('drain', () => this.#reportLeftOut());
  }

  /** The next line is read once the last reply has gone, so that replies never pile up. */
  async serve(admin: Admin): Promise<void> {
    try {
      await this.#send({ phrases: admin.phrases });
      for await (const line of readLines(this.#socket, MAX_LINE_BYTES)) {
        await this.#send(await admin.execute(line));
      }
      this.#socket.destroySoon();
    } catch (error) {
      if (codeOf(error) === 'LIMIT_EXCEEDED') this.end(LINE_TOO_LONG);
      else this.destroy();
    }
  }

  trace(text: string): void {
    if (this.#leftOut > 0 || this.#socket.writableLength > MAX_BUFFERED_BYTES) this.#leftOut++;
    else void this.#send({ trace: text });
  }

  end(last: HostMessage): void {
    void this.#send(last);
    this.#socket.destroySoon();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  #reportLeftOut(): void {
    if (this.#leftOut === 0) return;
    void this.#send({ trace: `This console read too slowly: ${this.#leftOut} left out` });
    this.#leftOut = 0;
  }

  #send(message: HostMessage): Promise<unknown> | undefined {
    if (!this.#socket.writable) return undefined;
    return new Promise((resolve) => this.#socket.write(formatMessage(message), resolve));
  }
}
