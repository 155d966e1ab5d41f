import { EventEmitter } from 'node:events';
import type { UserAgent } from 'sip.js';
import { throwIfAborted, untilAborted } from '../../../lib/base/abort.js';
import { sleep, waitAtMost } from '../../../lib/base/clock.js';
import { type Attachment, type Endpoint, formatEndpoint } from '../../../lib/index.js';
import { PublicAddress } from '../../../lib/net/public-address.js';
import { type Platform, systemPlatform } from '../../../lib/transport/platform.js';
import { callsOf } from '../compat/calls.js';
import { dialogsOf } from '../compat/sessions.js';
import { createUserAgent, endAllDialogs, placeAt, stopUserAgent } from '../compat/user-agent.js';
import { RegistrarClient } from '../registration/registrar-client.js';
import { RegistrarMonitor } from '../registration/registrar-monitor.js';
import { Registration } from '../registration/registration.js';
import type { DialogId } from '../transport/dialog-flows.js';
import { phoneClosed, type SipFlow } from '../transport/flow.js';
import { OwnAddress } from '../transport/own-address.js';
import { StunMonitor } from '../transport/stun-monitor.js';
import { LOOKUP_TIMEOUT_MS } from '../transport/timers.js';
import { TransactionLayer } from '../transport/transaction-layer.js';
import { UdpTransport } from '../transport/udp-transport.js';
import { readSettings, type Settings, type SignallingOptions } from './options.js';
import { createRouting, type Routing } from './routing.js';
import { checkTlsOptions } from './tls-options.js';
import type { Signalling, SignallingEvents } from './types.js';

/** How long `close` waits for answers: enough to send each request three times. */
const CLOSE_TIMEOUT_MS = 2000;

/** Opens a UDP socket, looks up its public endpoint, and starts a sip.js user agent on it. */
export function startSignalling(options: SignallingOptions): Promise<Signalling> {
  return SipSignalling.start(options, systemPlatform);
}

/** Puts the parts of the signalling together, and runs their keep-alives. */
export class SipSignalling extends EventEmitter<SignallingEvents> implements Signalling {
  readonly userAgent: UserAgent;
  readonly stun: Attachment;
  readonly settings: Settings;
  readonly platform: Platform;
  readonly publicAddress = new PublicAddress();
  readonly #udp: UdpTransport;
  readonly #own: OwnAddress;
  readonly #transactions: TransactionLayer;
  readonly #routing: Routing;
  readonly #registrar: RegistrarClient;
  readonly #registration: Registration;
  readonly #registrarMonitor: RegistrarMonitor;
  readonly #stunMonitor: StunMonitor;
  /** The keep-alives end as `close` begins, and all else once the last answers are in. */
  readonly #keepAlives = new AbortController();
  readonly #life = new AbortController();
  #closing: Promise<void> | undefined;

  static async start(options: SignallingOptions, platform: Platform): Promise<SipSignalling> {
    const { signal } = options;
    const settings = readSettings(options);
    await checkTlsOptions(settings.tls, settings.logger);
    throwIfAborted(signal);
    const udp = await UdpTransport.open(settings.binding, platform, settings.logger);
    let signalling: SipSignalling | undefined;
    try {
      signalling = new SipSignalling(udp, settings, platform);
      await untilAborted(signalling.#start(), signal);
      return signalling;
    } catch (error) {
      await (signalling ?? udp).close();
      throw error;
    }
  }

  private constructor(udp: UdpTransport, settings: Settings, platform: Platform) {
    super();
    const { account, logger } = settings;
    const { clock } = platform;
    this.#udp = udp;
    this.stun = udp.stun;
    this.settings = settings;
    this.platform = platform;
    const own = new OwnAddress({
      local: udp.local,
      fixed: settings.publicAddress,
      onChange: (advertised, previous) => this.#moved(advertised, previous),
      clock,
      logger,
    });
    const { signal } = this.#life;
    const routing = createRouting(udp, settings, {
      platform,
      logger,
      closed: signal,
      onMessage: (message, flow) => transactions.receive(message, flow),
      isNeeded: (flow) => !this.#closing && this.#neededFlows().has(flow),
      onReconnect: (flow) => this.#reconnected(flow),
    });
    const transactions = new TransactionLayer({
      ...routing,
      clock,
      ownEndpoint: (flow) => own.toward(flow),
      confirmOwnEndpoint: (flow) => waitAtMost(clock, LOOKUP_TIMEOUT_MS, this.#confirm(flow)),
      calls: callsOf(() => this.userAgent),
      onResponse: (response, attempt) => {
        own.noteVia(response.via, attempt);
        this.#registrarMonitor.noteResponse(response, attempt.flow);
      },
      logger,
    });
    const userAgent = createUserAgent(account, transactions, settings);
    const parts = { ...routing, account, userAgent, transactions, own, closed: signal };
    const registrar = new RegistrarClient(parts);
    const registration = new Registration({
      clock,
      registrar,
      own,
      userAgent,
      expires: settings.expires,
      onRegistered: (contact) => {
        logger?.info({ contact }, 'registered');
        this.#registrarMonitor.noteRegistered();
        this.emit('registered');
      },
      onLost: (error) => {
        logger?.warn({ error: error.message }, 'registration not renewed');
        if (error.code === 'TIMEOUT') this.#registrarMonitor.noteLost();
        this.emit('lost', error);
      },
    });
    this.userAgent = userAgent;
    this.#own = own;
    this.#transactions = transactions;
    this.#routing = routing;
    this.#registrar = registrar;
    this.#registration = registration;
    this.#registrarMonitor = new RegistrarMonitor({ clock, registrar, own, registration });
    placeAt(userAgent.contact.uri, own.advertised);

    // A phone that asked for TLS takes no SIP in the clear. Its socket is for STUN alone.
    if (account.protocol !== 'tls') udp.onMessage = transactions.receive.bind(transactions);
    this.#stunMonitor = new StunMonitor(this.stun, {
      servers: settings.stunServers,
      interval: settings.keepAliveInterval,
      clock,
      signal: this.#keepAlives.signal,
      onChange: (mapped, previous) => {
        own.noteStunMapping(mapped);
        this.#suspectMove(previous !== undefined && previous.address !== mapped.address);
      },
    });
    // A call's socket may be the first to see a new address.
    this.publicAddress.on('change', ({ address, isNewAddress }) => {
      if (isNewAddress && address !== own.advertised.address) this.#suspectMove(true);
    });
  }

  get local(): Endpoint {
    return this.#own.local;
  }

  get advertised(): Endpoint {
    return this.#own.advertised;
  }

  async register({ signal }: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    if (this.#closing) throw phoneClosed();
    throwIfAborted(signal);
    await untilAborted(this.#registration.register(), signal);
  }

  /** Why a request of this call could not be sent, of which sip.js makes a bare 503. */
  failureOf(callId: string): Error | undefined {
    return this.#transactions.failures.get(callId);
  }

  /** Whether a call's Contact names a connection that another has replaced. */
  hasReconnected(dialog: DialogId | undefined): boolean {
    return dialog !== undefined && this.#routing.dialogs.hasReconnected(dialog);
  }

  /** Whether a call's messages travel over TLS, as far as the next hop. */
  isSecure(dialog: DialogId): boolean {
    const flow = this.#routing.dialogs.get(dialog)?.flow ?? this.#registrar.lastFlow;
    return (flow ?? this.settings.account).protocol === 'tls';
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #start(): Promise<void> {
    this.#keepAlive().catch(() => {});
    const [server] = await Promise.all([this.#stunMonitor.start(), this.userAgent.start()]);
    if (server) await this.#own.face(this.#udp.flowTo(server));
  }

  async #keepAlive(): Promise<void> {
    await sleep(this.platform.clock, this.settings.keepAliveInterval, this.#keepAlives.signal);
    this.#keepAlive().catch(() => {});
    this.#stunMonitor.tick();
    this.#registrarMonitor.tick();
    for (const { callId } of dialogsOf(this.userAgent)) {
      this.#routing.strangers.noteCall(callId);
    }
    // Or a call's BYE would find the NAT closed.
    for (const flow of this.#callFlows()) flow.ping();
  }

  #callFlows(): SipFlow[] {
    return this.#routing.dialogs.flowsOf(dialogsOf(this.userAgent));
  }

  #neededFlows(): Set<SipFlow> {
    const registered = this.#registration.isKept ? this.#registrar.lastFlow : undefined;
    return new Set(this.#callFlows().concat(registered ?? []));
  }

  /** A connection dies in silence when the NAT gets another address. */
  #suspectMove(isNewAddress: boolean): void {
    for (const flow of isNewAddress ? this.#neededFlows() : []) flow.connection?.test();
    void this.#registrarMonitor.suspect();
  }

  /** The old Contact led to the old connection, and the server may have restarted. */
  async #reconnected(flow: SipFlow): Promise<void> {
    // The registrar's answer tells the new endpoint, which spares each call a second re-INVITE.
    const renewal = flow === this.#registrar.lastFlow ? this.#registration.renew() : undefined;
    await waitAtMost(this.platform.clock, LOOKUP_TIMEOUT_MS, Promise.resolve(renewal));
    const { address } = this.advertised;
    if (!this.#closing) this.publicAddress.reportContact(address, address);
  }

  async #confirm(flow: SipFlow): Promise<void> {
    // A connection's endpoint cannot change.
    if (flow.reliable) return;
    const authority = this.#own.authorityFor(flow);
    if (authority === 'registrar') await this.#registrarMonitor.check();
    if (authority === 'stun') await this.#stunMonitor.check();
  }

  #moved(advertised: Endpoint, previous: Endpoint): void {
    placeAt(this.userAgent.contact.uri, advertised);
    this.settings.logger?.info({ advertised: formatEndpoint(advertised) }, 'new SIP endpoint');
    // Outside the handling of the packet that brought the news, which a listener must not upset.
    queueMicrotask(() => {
      if (this.#closing) return;
      this.publicAddress.reportContact(advertised.address, previous.address);
      this.emit('change', advertised, previous);
    });
  }

  async #close(): Promise<void> {
    this.#keepAlives.abort();
    const endings = [this.#registration.stop(), endAllDialogs(this.userAgent)];
    const answered = Promise.allSettled(endings).then(() => this.#transactions.drain());
    await waitAtMost(this.platform.clock, CLOSE_TIMEOUT_MS, answered);
    this.#transactions.close();
    this.#life.abort(phoneClosed());
    await stopUserAgent(this.userAgent);
    await this.#udp.close();
  }
}
