import { onAbort } from '../../../lib/base/abort.js';
import type { StunmuxError } from '../../../lib/base/errors.js';
import type { Logger } from '../../../lib/base/logger.js';
import type { Endpoint } from '../../../lib/net/endpoint.js';
import type { ConnectOptions } from '../../../lib/transport/connection.js';
import type { Platform } from '../../../lib/transport/platform.js';
import { flowName, type SipFlow } from './flow.js';
import { StreamConnection } from './stream-connection.js';
import { backOff, TRANSACTION_TIMEOUT_MS } from './timers.js';

export interface StreamFlowOwner {
  readonly platform: Platform;
  readonly logger: Logger | undefined;
  /** Ends every connection, for good. */
  readonly closed: AbortSignal;
  onMessage(message: Buffer, flow: SipFlow): void;
  /** Whether the registration or a call depends on the flow. */
  isNeeded(flow: SipFlow): boolean;
  /** A needed flow has a new connection, or its first try for one has failed. */
  onReconnect(flow: SipFlow): void;
}

const FIRST_RECONNECT_MS = 250;
const MAX_RECONNECT_MS = 30_000;
/** A connection that nothing needs is closed after this long without a message. */
const IDLE_TIMEOUT_MS = 2 * TRANSACTION_TIMEOUT_MS;

/** The way to one server over TCP or TLS. It connects when used, and again while it is needed. */
export class StreamFlow implements SipFlow {
  readonly protocol: 'tcp' | 'tls';
  readonly reliable = true;
  readonly remote: Endpoint;
  connection: StreamConnection | undefined;
  readonly #target: ConnectOptions;
  readonly #owner: StreamFlowOwner;
  #connecting: Promise<StunmuxError | undefined> | undefined;
  /** Connections in a row that failed or were soon lost. */
  #failures = 0;
  #isInterrupted = false;
  /** Ends the wait for the next reconnection, or for the next check for idleness. */
  #cancelTimer: (() => void) | undefined;

  constructor(target: ConnectOptions, owner: StreamFlowOwner) {
    this.protocol = target.tls ? 'tls' : 'tcp';
    this.remote = target.to;
    this.#target = target;
    this.#owner = owner;
  }

  async open(): Promise<StunmuxError | undefined> {
    if (this.connection) return undefined;
    this.#connecting ??= this.#connect().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  async local(): Promise<Endpoint | undefined> {
    return this.connection?.local;
  }

  async send(message: Buffer): Promise<StunmuxError | undefined> {
    const error = this.connection ? undefined : await this.open();
    this.connection?.send(message);
    return error;
  }

  ping(): void {
    this.connection?.ping();
  }

  replyFlow(): SipFlow {
    return this;
  }

  async #connect(): Promise<StunmuxError | undefined> {
    const { platform, logger, closed } = this.#owner;
    const connection = new StreamConnection(platform.clock, this.#target, (message) =>
      this.#owner.onMessage(message, this),
    );
    const stopListening = onAbort(closed, (reason) => connection.close(reason));
    this.#cancelTimer?.();
    await connection.connect(platform);
    const openedAt = platform.clock.now();
    onAbort(connection.closed, (reason) => {
      stopListening();
      if (platform.clock.now() - openedAt > MAX_RECONNECT_MS) this.#failures = 0;
      this.#noteClosed(reason);
    });
    if (connection.closed.aborted) return connection.closed.reason;

    logger?.debug({ peer: flowName(this) }, 'connected');
    this.connection = connection;
    this.#closeWhenIdle(connection);
    if (this.#isInterrupted) this.#owner.onReconnect(this);
    this.#isInterrupted = false;
    return undefined;
  }

  #noteClosed(reason: StunmuxError): void {
    const wasOpen = this.connection !== undefined;
    this.connection = undefined;
    this.#cancelTimer?.();
    if (this.#owner.closed.aborted || !this.#owner.isNeeded(this)) return;
    if (wasOpen) this.#owner.logger?.warn({ reason: reason.message }, 'SIP connection lost');
    else if (this.#failures === 1) this.#owner.onReconnect(this);
    this.#isInterrupted = true;
    this.#after(backOff(FIRST_RECONNECT_MS, this.#failures++, MAX_RECONNECT_MS), () => {
      if (this.#owner.isNeeded(this)) void this.open();
    });
  }

  #closeWhenIdle(connection: StreamConnection): void {
    this.#after(IDLE_TIMEOUT_MS, () => {
      const isIdle = this.#owner.platform.clock.now() - connection.usedAt >= IDLE_TIMEOUT_MS;
      if (isIdle && !this.#owner.isNeeded(this)) connection.drop('it is no longer used');
      else this.#closeWhenIdle(connection);
    });
  }

  #after(delay: number, callback: () => void): void {
    const cancel = this.#owner.platform.clock.after(delay, () => {
      this.#cancelTimer?.();
      callback();
    });
    const stopListening = onAbort(this.#owner.closed, cancel);
    this.#cancelTimer = () => {
      cancel();
      stopListening();
    };
  }
}
