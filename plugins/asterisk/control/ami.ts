import { createHash } from 'node:crypto';
import type { ConnectionOptions } from 'node:tls';
import { throwIfAborted, untilAborted } from '../../../lib/base/abort.js';
import { withDeadline } from '../../../lib/base/clock.js';
import { requireDuration } from '../../../lib/base/duration.js';
import { codeOf, invalidArgument } from '../../../lib/base/errors.js';
import { SerialQueue } from '../../../lib/base/serial-queue.js';
import {
  type Endpoint,
  type ErrorCode,
  formatDuration,
  formatEndpoint,
  locate,
  parseHostPort,
  printable,
  StunmuxError,
} from '../../../lib/index.js';
import { requirePort } from '../../../lib/net/endpoint.js';
import type { Connection } from '../../../lib/transport/connection.js';
import { systemPlatform } from '../../../lib/transport/platform.js';
import { type AmiMessage, AmiReader, formatAction } from './ami-protocol.js';
import { COMMAND_TIMEOUT_MS, quote } from './replies.js';

export interface AmiOptions {
  readonly host: string;
  /** Default: 5038, or 5039 with TLS. */
  readonly port?: number | undefined;
  /** A user in `manager.conf` with `write=command`. */
  readonly username: string;
  readonly secret: string;
  /** True, or node:tls options such as `ca`. */
  readonly tls?: boolean | ConnectionOptions | undefined;
  /** How long the login, and then each command, may take. Default: 20000. */
  readonly timeout?: number | undefined;
}

interface Server {
  readonly host: string;
  readonly port: number;
}

/** Throws for options that can never work. No message has the secret. */
export function requireAmi({ host, port, username, secret, tls, timeout }: AmiOptions): Server {
  for (const [name, value] of Object.entries({ host, username, secret })) {
    if (typeof value !== 'string' || value === '') throw invalidArgument(`AMI needs a ${name}.`);
  }
  formatAction({ username });
  if (timeout !== undefined) requireDuration("AMI's timeout", timeout);
  const server = parseHostPort(host);
  const standard = tls ? 5039 : 5038;
  return { host: server.host, port: requirePort("AMI's port", port ?? server.port ?? standard) };
}

export function locateAmi(ami: AmiOptions, signal: AbortSignal | undefined): Promise<Endpoint[]> {
  const server = requireAmi(ami);
  return locate(server, { service: '', defaultPort: server.port, signal });
}

/** One connection to AMI, which logs in at the first command. After a failure it stays failed. */
export class AmiSession {
  readonly #options: AmiOptions;
  readonly #server: Server;
  readonly #signal: AbortSignal | undefined;
  readonly #queue = new SerialQueue();
  /** Aborts with the error that ended the session. */
  readonly #life = new AbortController();
  #connection: Connection | undefined;
  #onMessage: ((message: AmiMessage) => void) | undefined;
  #login: Promise<void> | undefined;
  #lastId = 0;

  constructor(options: AmiOptions, signal: AbortSignal | undefined) {
    this.#server = requireAmi(options);
    this.#options = options;
    this.#signal = signal;
  }

  /** The output of a CLI command, also of one that failed. */
  command(command: string): Promise<string> {
    return this.#queue.run(async () => {
      this.#login ??= this.#inTime('the login', (signal) => this.#logIn(signal));
      await this.#login;
      const reply = await this.#inTime(`"${printable(command)}"`, (signal) =>
        this.#send({ Action: 'Command', Command: command }, signal),
      );
      const output = reply.get('output');
      if (output || isSuccess(reply)) return `${output?.join('\n') ?? ''}\n`;
      throw this.#refusal(reply);
    });
  }

  close(): void {
    this.#connection?.write(formatAction({ Action: 'Logoff' }));
    this.#end(this.#error('CLOSED', 'is closed'));
  }

  /** By challenge, so that the secret never crosses the network. */
  async #logIn(signal: AbortSignal): Promise<void> {
    const { username, secret } = this.#options;
    const greeting = this.#next(() => true);
    await this.#connect(signal);
    const banner = first(await this.#wait(greeting, signal), 'banner');
    if (!/Call Manager\//.test(banner)) {
      throw this.#error('BAD_RESPONSE', `is another service: it sent ${quote(banner)}`);
    }
    const offer = await this.#send({ Action: 'Challenge', AuthType: 'MD5' }, signal);
    if (!isSuccess(offer)) throw this.#refusal(offer);
    const key = createHash('md5').update(first(offer, 'challenge') + secret);
    const login = { Action: 'Login', AuthType: 'MD5', Username: username, Key: key.digest('hex') };
    if (isSuccess(await this.#send({ ...login, Events: 'off' }, signal))) return;
    throw this.#error(
      'AUTH_FAILED',
      `refused the login of "${printable(username)}". Check the user, its secret and its permit lines in manager.conf`,
    );
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const { tls } = this.#options;
    const secure = tls ? { ...(tls === true ? {} : tls), host: this.#server.host } : undefined;
    const reader = new AmiReader();
    const listener = {
      onData: (chunk: Buffer) => this.#receive(reader, chunk),
      onClose: () => this.#end(this.#error('SOCKET_FAILED', 'closed the connection')),
    };
    let failure: unknown;
    for (const to of await locateAmi(this.#options, signal)) {
      try {
        const options = { to, tls: secure, signal };
        this.#connection = await systemPlatform.network.connect(options, listener);
        return;
      } catch (error) {
        throwIfAborted(signal);
        if (codeOf((error as Error).cause) !== 'ECONNREFUSED') failure ??= error;
      }
    }
    const refused =
      'refused the connection. Check that Asterisk runs, and enabled, bindaddr and port in manager.conf';
    throw failure ?? this.#error('SOCKET_FAILED', refused);
  }

  #receive(reader: AmiReader, chunk: Buffer): void {
    try {
      for (const message of reader.push(chunk)) this.#onMessage?.(message);
    } catch (error) {
      this.#end(error);
    }
  }

  async #send(headers: Record<string, string>, signal: AbortSignal): Promise<AmiMessage> {
    const id = String(++this.#lastId);
    const action = formatAction({ ...headers, ActionID: id });
    // Events may come in between.
    const reply = this.#next((one) => one.has('response') && first(one, 'actionid') === id);
    this.#connection?.write(action);
    return this.#wait(reply, signal);
  }

  #next(isWanted: (message: AmiMessage) => boolean): Promise<AmiMessage> {
    return new Promise((resolve) => {
      this.#onMessage = (message) => isWanted(message) && resolve(message);
    });
  }

  async #wait(message: Promise<AmiMessage>, signal: AbortSignal): Promise<AmiMessage> {
    return untilAborted(untilAborted(message, this.#life.signal), signal).catch((error) => {
      this.#end(error);
      throw error;
    });
  }

  #inTime<T>(what: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { timeout = COMMAND_TIMEOUT_MS } = this.#options;
    const onTimeout = (): StunmuxError => {
      const hint = this.#lastId === 0 ? '. Check the port, and whether it needs TLS' : '';
      return this.#error('TIMEOUT', `did not answer ${what} in ${formatDuration(timeout)}${hint}`);
    };
    return withDeadline(systemPlatform.clock, { timeout, signal: this.#signal, onTimeout }, work);
  }

  #refusal(reply: AmiMessage): StunmuxError {
    if (first(reply, 'response') === 'Follows') {
      return this.#error('BAD_RESPONSE', 'is too old. It takes Asterisk 14 or later');
    }
    const message = first(reply, 'message');
    if (!/Permission denied/i.test(message)) {
      return this.#error('BAD_RESPONSE', `answered ${quote(message)}`);
    }
    return this.#error(
      'AUTH_FAILED',
      `does not permit "${printable(this.#options.username)}" to run commands. Give that user write=command in manager.conf`,
    );
  }

  #error(code: ErrorCode, what: string): StunmuxError {
    const { host: address, port } = this.#server;
    return new StunmuxError(code, `AMI at ${formatEndpoint({ address, port })} ${what}.`);
  }

  #end(error: unknown): void {
    this.#connection?.close();
    this.#connection = undefined;
    this.#life.abort(error);
  }
}

function first(message: AmiMessage, name: string): string {
  return message.get(name)?.[0]?.trim() ?? '';
}

function isSuccess(reply: AmiMessage): boolean {
  return first(reply, 'response') === 'Success';
}
