import type { RemoteInfo } from 'node:dgram';
import { EventEmitter } from 'node:events';
import { onAbort } from '../base/abort.js';
import { messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { parseAddress } from '../net/address.js';
import { DnsSearch } from '../net/dns-search.js';
import { type Endpoint, endpointOf, type Family } from '../net/endpoint.js';
import type { Platform } from '../transport/platform.js';
import { encode } from '../wire/encode.js';
import { asBuffer, isStun } from '../wire/header.js';
import type { StunMessage } from '../wire/message.js';
import { type Link, StunAgent } from './agent.js';
import { firstSigning } from './auth/signing.js';
import { bindingMessage } from './binding.js';
import type { BindingResult, MessageOptions } from './client/binding-exchange.js';
import { KeepAlive, type KeepAliveOptions } from './client/keep-alive.js';
import { askAny, type RequestOptions, type Route } from './client/request.js';
import { Reciprocator } from './reciprocator.js';
import { Responder, type ResponderOptions } from './responder.js';
import { locateServer, parseUdpServers, type ServerName, type StunServer } from './server-name.js';
import { Demultiplexer, type SharedPath } from './shared-path.js';
import type { StunStats } from './stats.js';
import { Transactions } from './transactions.js';

export interface AttachmentOptions extends ResponderOptions {
  /** Whether to answer Binding requests; true by default. */
  readonly respond?: boolean | undefined;
  /** Follows the answer to a classic request with a request of our own, as Asterisk may. */
  readonly reciprocate?: boolean | undefined;
}

export interface SendOptions extends MessageOptions {
  /** Sends an indication, which no peer answers. */
  readonly indication?: boolean | undefined;
}

export interface AttachmentEvents {
  /** Every packet that is not STUN, untouched and in order. */
  message: [packet: Buffer, rinfo: RemoteInfo];
  /** Every well-formed STUN message that arrives, whether or not it was expected or authentic. */
  stun: [message: StunMessage, from: Endpoint];
}

/** The host's socket, as far as an attachment uses it. */
export interface SharedSocket extends Link {
  readonly family: Family;
  /** Removes whatever was put on the socket. */
  release(): void;
}

const DETACHED = 'STUN was detached from the socket, or the socket was closed.';

/** What TURN, ICE and media need of an attachment, and users do not. */
export interface AttachedSocket {
  /** Its listeners get all that is neither STUN nor claimed. */
  readonly path: SharedPath;
  readonly family: Family;
  readonly local: Endpoint | undefined;
  readonly platform: Platform;
  readonly logger: Logger | undefined;
  /** Aborts with `CLOSED` just before STUN is detached. */
  readonly detached: AbortSignal;
}

export let socketOf: (attachment: Attachment) => AttachedSocket;

/** STUN on a socket that stays the host's. */
export class Attachment extends EventEmitter<AttachmentEvents> {
  readonly #socket: SharedSocket;
  readonly #platform: Platform;
  readonly #logger: Logger | undefined;
  readonly #agent: StunAgent;
  readonly #reciprocator: Reciprocator | undefined;
  /** One for each request under way. */
  readonly #requests = new Set<AbortController>();
  #keepAlives: readonly KeepAlive[] = [];
  #isDetached = false;
  /** Made on first use, so that a plain attachment pays for neither. */
  #shared: { readonly path: Demultiplexer; readonly detached: AbortController } | undefined;

  static {
    socketOf = (attachment) => attachment.#share();
  }

  /** Made by `attach`. */
  constructor(socket: SharedSocket, options: AttachmentOptions, platform: Platform) {
    super();
    const { respond = true, reciprocate = false } = options;
    this.#socket = socket;
    this.#platform = platform;
    this.#logger = options.logger;
    this.#reciprocator = respond && reciprocate ? new Reciprocator(platform.clock) : undefined;
    this.#agent = new StunAgent(socket, {
      transactions: new Transactions(platform.clock),
      responder: respond ? new Responder(options, platform.clock) : undefined,
    });
  }

  /** The socket's own endpoint, once it is bound. */
  get local(): Endpoint | undefined {
    return this.#socket.local;
  }

  get stats(): StunStats {
    return { ...this.#agent.stats };
  }

  /** Those that have not been stopped. */
  get keepAlives(): readonly KeepAlive[] {
    return this.#keepAlives;
  }

  /** Takes a packet if it is STUN or a relay's, and says whether it did. For a host's own loop. */
  handle(packet: Uint8Array, rinfo: { readonly address: string; readonly port: number }): boolean {
    const path = this.#shared?.path;
    if (!path?.isUsed && !isStun(packet)) return false;
    if (this.#isDetached) return isStun(packet);
    const bytes = asBuffer(packet);
    const from = endpointOf(rinfo);
    if (path?.offer(bytes, from)) return true;
    if (isStun(bytes)) {
      this.#receive(bytes, from);
      return true;
    }
    path?.deliver(bytes, from);
    return false;
  }

  /** Asks how this socket looks from outside. Of several servers, the first to answer counts. */
  async request(
    servers: StunServer | readonly StunServer[],
    options: RequestOptions = {},
  ): Promise<BindingResult> {
    return this.#ask(parseUdpServers(servers), options);
  }

  /** Sends one Binding request and forgets it. An answer shows only as a `stun` event. */
  send(server: StunServer, options: SendOptions = {}): void {
    const { indication, attributes, classic, fingerprint } = options;
    const signing = firstSigning(options.credentials, options.integrity);
    const kind = indication ? 'indication' : 'request';
    const message = bindingMessage(kind, { ...attributes, ...signing.attributes }, classic);
    const packet = encode(message, { ...signing, fingerprint });
    for (const name of parseUdpServers(server)) {
      this.#whileAttached(undefined, async (signal) => {
        const dns = new DnsSearch({ ...this.#platform, signal });
        const [to] = await locateServer(dns, name, this.#familyFor(name));
        if (to && !signal.aborted) this.#agent.send(message, packet, to);
      }).catch((error) => this.#logger?.warn({ error: messageOf(error) }, 'STUN not sent'));
    }
  }

  /** Asks now and at each interval, until it is stopped or STUN is detached. */
  keepAlive(
    servers: StunServer | readonly StunServer[],
    options: KeepAliveOptions = {},
  ): KeepAlive {
    if (this.#isDetached) throw new StunmuxError('CLOSED', DETACHED);
    const host = {
      clock: this.#platform.clock,
      logger: this.#logger,
      ask: this.#ask.bind(this),
      forget: (stopped: KeepAlive): void => {
        this.#keepAlives = this.#keepAlives.filter((other) => other !== stopped);
      },
    };
    const keepAlive = new KeepAlive(host, parseUdpServers(servers), options);
    if (!options.signal?.aborted) this.#keepAlives = [...this.#keepAlives, keepAlive];
    return keepAlive;
  }

  /** Ends pending requests and keep-alives. The socket stays open. Safe to call twice. */
  detach(): void {
    if (this.#isDetached) return;
    this.#isDetached = true;
    this.#shared?.detached.abort(new StunmuxError('CLOSED', DETACHED));
    this.#socket.release();
    for (const keepAlive of this.#keepAlives) keepAlive.stop();
    for (const request of this.#requests) request.abort(new StunmuxError('CLOSED', DETACHED));
  }

  #share(): AttachedSocket {
    const socket = this.#socket;
    this.#shared ??= {
      path: new Demultiplexer((packet, to, onError) => socket.send(packet, to, onError)),
      detached: new AbortController(),
    };
    const { path, detached } = this.#shared;
    if (this.#isDetached) detached.abort(new StunmuxError('CLOSED', DETACHED));
    return {
      path,
      family: socket.family,
      get local() {
        return socket.local;
      },
      platform: this.#platform,
      logger: this.#logger,
      detached: detached.signal,
    };
  }

  #receive(packet: Uint8Array, from: Endpoint): void {
    const message = this.#agent.receive(packet, from);
    if (!message) return;
    const reciprocal = this.#reciprocator?.requestAfter(message, from);
    if (reciprocal) this.#agent.send(reciprocal, encode(reciprocal), from);
    this.emit('stun', message, from);
  }

  #ask(servers: readonly ServerName[], options: RequestOptions): Promise<BindingResult> {
    const route: Route = {
      platform: this.#platform,
      familyFor: (server) => this.#familyFor(server),
      reach: () => this.#agent,
    };
    return this.#whileAttached(options.signal, (signal) =>
      askAny(route, servers, { ...options, signal }),
    );
  }

  /** An IPv6 socket may be dual-stack, so an IP address is tried whatever its family. */
  #familyFor({ host }: ServerName): Family | undefined {
    const { family } = this.#socket;
    return family === 'IPv6' && parseAddress(host) ? undefined : family;
  }

  async #whileAttached<T>(
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    if (this.#isDetached) throw new StunmuxError('CLOSED', DETACHED);
    const request = new AbortController();
    const stopListening = onAbort(signal, (error) => request.abort(error));
    this.#requests.add(request);
    try {
      return await work(request.signal);
    } finally {
      stopListening();
      this.#requests.delete(request);
    }
  }
}
