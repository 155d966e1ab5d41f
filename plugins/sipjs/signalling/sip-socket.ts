import type { Socket } from 'node:dgram';
import { EventEmitter } from 'node:events';
import type { UserAgent } from 'sip.js';
import {
  type Attachment,
  attach,
  type Endpoint,
  endpointOf,
  formatEndpoint,
} from '../../../lib/index.js';
import type { Platform } from '../../../lib/transport/platform.js';
import { callsOf } from '../compat/calls.js';
import { createUserAgent, endAllDialogs, placeAt, stopUserAgent } from '../compat/user-agent.js';
import { aborted, closed, untilAborted } from './errors.js';
import { Exchange } from './exchange.js';
import { type Host, sendOn } from './host.js';
import { ANY_ADDRESS, readSettings, type Settings, type SignallingOptions } from './options.js';
import { OwnAddress } from './own-address.js';
import { RegistrarLink } from './registrar-link.js';
import { RegistrarWatch } from './registrar-watch.js';
import { Registration } from './registration.js';
import { Router } from './router.js';
import type { Signalling, SignallingEvents } from './signalling.js';
import { StunWatch } from './stun-watch.js';
import { LOOK_UP_PATIENCE, waitAtMost } from './timing.js';

/** How long `close` waits for answers: enough to send each request three times. */
const CLOSE_PATIENCE = 2000;

/** Puts the parts of the signalling together, around their one socket. */
export class SipSocket extends EventEmitter<SignallingEvents> implements Signalling {
  readonly userAgent: UserAgent;
  readonly stun: Attachment;
  readonly settings: Settings;
  readonly #socket: Socket;
  readonly #own: OwnAddress;
  readonly #exchange: Exchange;
  readonly #link: RegistrarLink;
  readonly #registration: Registration;
  readonly #registrarWatch: RegistrarWatch;
  readonly #stunWatch: StunWatch;
  readonly #lookUps = new AbortController();
  #ticker: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  static async start(
    options: SignallingOptions,
    host: Host,
    _platform?: Platform,
  ): Promise<SipSocket> {
    const { signal } = options;
    const settings = readSettings(options);
    if (signal?.aborted) throw aborted(signal);
    const socket = await host.bind(settings.binding);
    let signalling: SipSocket | undefined;
    try {
      signalling = new SipSocket(socket, settings, host);
      await untilAborted(signalling.#start(), signal);
      return signalling;
    } catch (error) {
      await (signalling?.close() ?? closeSocket(socket));
      throw error;
    }
  }

  private constructor(socket: Socket, settings: Settings, host: Host) {
    super();
    const { account, binding, logger } = settings;
    this.#socket = socket;
    this.settings = settings;
    const isWildcard = binding.address === ANY_ADDRESS[binding.family];
    const address = isWildcard ? host.mainAddress(binding.family) : binding.address;
    const own = new OwnAddress({
      local: endpointOf({ address, port: socket.address().port }),
      sourceAddress: async (peer) => (isWildcard ? host.sourceAddress(peer) : address),
      onChange: (advertised, previous) => this.#moved(advertised, previous),
      logger,
    });
    const { signal } = this.#lookUps;
    const router = new Router((hop) => host.locate(hop, binding.family, signal), account);
    const exchange = new Exchange({
      send: (packet, to) => sendOn(socket, packet, to),
      whereabouts: {
        ownEndpoint: (peer) => own.toward(peer),
        confirmOwnEndpoint: (peer) => waitAtMost(LOOK_UP_PATIENCE, this.#confirm(peer)),
      },
      uri: account.uri.toString(),
      calls: callsOf(() => this.userAgent),
      router,
      logger,
    });
    const userAgent = createUserAgent(account, exchange, settings);
    const link = new RegistrarLink({ account, userAgent, exchange, router, own });
    const registration = new Registration({
      link,
      own,
      userAgent,
      onRegistered: (contact) => {
        logger?.info({ contact }, 'registered');
        this.#registrarWatch.noteRegistered();
        this.emit('registered');
      },
      onLost: (error) => {
        logger?.warn({ error: error.message }, 'registration not renewed');
        if (error.code === 'TIMEOUT') this.#registrarWatch.noteLost();
        this.emit('lost', error);
      },
    });
    this.userAgent = userAgent;
    this.#own = own;
    this.#exchange = exchange;
    this.#link = link;
    this.#registration = registration;
    this.#registrarWatch = new RegistrarWatch({ link, own, registration });
    placeAt(userAgent.contact.uri, own.advertised);

    socket.on('error', (error) => logger?.warn({ error: error.message }, 'SIP socket error'));
    this.stun = attach(socket, { logger });
    this.stun.on('message', (packet, source) => exchange.receive(packet, endpointOf(source)));
    this.#stunWatch = new StunWatch(this.stun, {
      servers: settings.stunServers,
      interval: settings.keepAliveInterval,
      onChange: (mapped) => {
        own.hearFromStun(mapped);
        this.#registrarWatch.suspect();
      },
    });
  }

  get local(): Endpoint {
    return this.#own.local;
  }

  get advertised(): Endpoint {
    return this.#own.advertised;
  }

  async register({ signal }: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    if (this.#closing) throw closed();
    if (signal?.aborted) throw aborted(signal);
    await untilAborted(this.#registration.register(), signal);
  }

  /** Why a request of this call could not be sent, of which sip.js makes a bare 503. */
  failureOf(callId: string): Error | undefined {
    return this.#exchange.failures.get(callId);
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #start(): Promise<void> {
    this.#ticker = setInterval(() => this.#tick(), this.settings.keepAliveInterval);
    const [server] = await Promise.all([this.#stunWatch.start(), this.userAgent.start()]);
    if (server) await this.#own.face(server);
  }

  #tick(): void {
    this.#stunWatch.tick();
    this.#registrarWatch.tick();
    const dialogs = [...this.userAgent.userAgentCore.dialogs.values()];
    this.#exchange.pingPeersOf(dialogs.map(({ callId }) => callId));
  }

  async #confirm(peer: Endpoint): Promise<void> {
    const authority = this.#own.authorityFor(peer);
    if (authority === 'registrar') await this.#registrarWatch.check();
    if (authority === 'stun') await this.#stunWatch.check();
  }

  #moved(advertised: Endpoint, previous: Endpoint): void {
    placeAt(this.userAgent.contact.uri, advertised);
    this.settings.logger?.info({ advertised: formatEndpoint(advertised) }, 'new SIP endpoint');
    // Outside the handling of the packet that brought the news, which a listener must not upset.
    queueMicrotask(() => this.#closing || this.emit('change', advertised, previous));
  }

  async #close(): Promise<void> {
    clearInterval(this.#ticker);
    this.#stunWatch.stop();
    const farewells = Promise.allSettled([
      this.#registration.stop(),
      endAllDialogs(this.userAgent),
    ]);
    await waitAtMost(
      CLOSE_PATIENCE,
      farewells.then(() => this.#exchange.drain()),
    );
    this.#link.close();
    await stopUserAgent(this.userAgent);
    this.#exchange.close();
    this.#lookUps.abort();
    this.stun.detach();
    await closeSocket(this.#socket);
  }
}

function closeSocket(socket: Socket): Promise<void> {
  return new Promise((resolve) => socket.close(resolve));
}
