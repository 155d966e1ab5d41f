import { type Clock, withDeadline } from '../../../lib/base/clock.js';
import { formatDuration } from '../../../lib/base/duration.js';
import { codeOf, messageOf, StunmuxError } from '../../../lib/base/errors.js';
import type { Endpoint } from '../../../lib/net/endpoint.js';
import { SipFramer } from '../../../lib/sip/framer.js';
import {
  type Connection,
  type ConnectOptions,
  connectionError,
} from '../../../lib/transport/connection.js';
import type { Platform } from '../../../lib/transport/platform.js';
import { type FlowConnection, PING } from './flow.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** RFC 5626 §4.4.1. */
const PONG_TIMEOUT_MS = 10_000;
/** In its place, when there is reason to think the connection dead. */
const TEST_TIMEOUT_MS = 2000;
/** Line ends this close together belong to one ping, and we send one pong in this time. */
const CRLF_WINDOW_MS = 1000;
/** What may wait for a peer that does not read. */
const MAX_QUEUED_BYTES = 1024 * 1024;
const PONG = Buffer.from('\r\n');

/** One TCP or TLS connection: whole messages each way, and RFC 5626's keep-alive. */
export class StreamConnection implements FlowConnection {
  mapped: Endpoint | undefined;
  /** When a message last passed, either way. */
  usedAt: number;
  readonly #clock: Clock;
  readonly #target: ConnectOptions;
  readonly #onMessage: (message: Buffer) => void;
  readonly #framer = new SipFramer();
  readonly #life = new AbortController();
  #socket: Connection | undefined;
  /** Only silence from a server that is known to answer pings means anything. */
  #answersPings = false;
  #pingedAt = Number.NEGATIVE_INFINITY;
  #lineEnds = { count: 0, since: Number.NEGATIVE_INFINITY };
  #cancelWatchdog: (() => void) | undefined;

  constructor(clock: Clock, target: ConnectOptions, onMessage: (message: Buffer) => void) {
    this.#clock = clock;
    this.#target = target;
    this.#onMessage = onMessage;
    this.usedAt = clock.now();
  }

  get closed(): AbortSignal {
    return this.#life.signal;
  }

  get local(): Endpoint | undefined {
    return this.#socket?.local;
  }

  /** Never rejects: a failure closes the connection. */
  async connect({ network }: Platform): Promise<void> {
    const onTimeout = (): StunmuxError => {
      const why = `no answer in ${formatDuration(CONNECT_TIMEOUT_MS)}`;
      return new StunmuxError('TIMEOUT', connectionError(this.#target, why).message);
    };
    const deadline = { timeout: CONNECT_TIMEOUT_MS, signal: this.closed, onTimeout };
    const listener = {
      onData: (chunk: Buffer) => this.#receive(chunk),
      onClose: (error: StunmuxError) => this.close(error),
    };
    try {
      this.#socket = await withDeadline(this.#clock, deadline, (signal) =>
        network.connect({ ...this.#target, signal }, listener),
      );
      if (this.closed.aborted) this.#socket.close();
    } catch (error) {
      this.close(explain(error, this.#target));
    }
  }

  send(message: Buffer): void {
    this.usedAt = this.#clock.now();
    this.#write(message);
  }

  ping(): void {
    // Two pongs would look like a ping.
    if (this.#clock.now() - this.#pingedAt < CRLF_WINDOW_MS / 20) return;
    this.#pingedAt = this.#clock.now();
    this.#lineEnds.since = Number.NEGATIVE_INFINITY;
    if (this.#answersPings && !this.#cancelWatchdog) this.#expectData(PONG_TIMEOUT_MS);
    this.#write(PING);
  }

  test(): void {
    this.#expectData(TEST_TIMEOUT_MS);
    this.ping();
  }

  drop(why: string): void {
    this.close(connectionError(this.#target, why));
  }

  close(reason: StunmuxError): void {
    this.#cancelWatchdog?.();
    this.#socket?.close();
    this.#life.abort(reason);
  }

  #expectData(timeout: number): void {
    this.#cancelWatchdog?.();
    this.#cancelWatchdog = this.#clock.after(timeout, () => this.drop('no answer to a keep-alive'));
  }

  #write(bytes: Buffer): void {
    if (!this.#socket || this.closed.aborted) return;
    if (this.#socket.queuedBytes > MAX_QUEUED_BYTES) this.drop('the server has stopped reading');
    else this.#socket.write(bytes);
  }

  #receive(chunk: Buffer): void {
    this.#cancelWatchdog?.();
    this.#cancelWatchdog = undefined;
    for (const frame of this.#framesIn(chunk)) {
      if (this.closed.aborted) return;
      if (frame === 'crlf') this.#receiveLineEnd();
      else if (frame !== 'oversized') {
        this.usedAt = this.#clock.now();
        this.#onMessage(frame);
      }
    }
  }

  #framesIn(chunk: Buffer): ReturnType<SipFramer['push']> {
    try {
      return this.#framer.push(chunk);
    } catch (error) {
      this.drop(messageOf(error).replace(/\.$/, ''));
      return [];
    }
  }

  /** One line end after our ping is a pong. Two are the server's own ping. */
  #receiveLineEnd(): void {
    const now = this.#clock.now();
    if (now - this.#lineEnds.since > CRLF_WINDOW_MS) this.#lineEnds = { count: 0, since: now };
    const count = ++this.#lineEnds.count;
    if (now - this.#pingedAt < PONG_TIMEOUT_MS) this.#answersPings = count === 1;
    if (count === 2) this.#write(PONG);
  }
}

/** Adds what to do about a failure to connect. */
function explain(error: unknown, target: ConnectOptions): StunmuxError {
  if (!(error instanceof StunmuxError))
    return connectionError(target, messageOf(error), error as Error);
  if (error.code === 'CLOSED') return error;
  const code = codeOf(error.cause) ?? '';
  let fix = `Check the address and port, and that the server takes SIP over ${target.tls ? 'TLS' : 'TCP'} there.`;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    fix = 'If that other name is right for this server, give it as tls.servername.';
  } else if (/EXPIRED|NOT_YET_VALID/.test(code))
    fix = "Check the certificate's dates, and this host's clock.";
  else if (/SELF_SIGNED|UNABLE_TO_|CERT_/.test(code))
    fix = 'To trust its issuer, give that certificate as tls.ca.';
  return new StunmuxError(error.code, `${error.message} ${fix}`, { cause: error.cause });
}
