import { EventEmitter } from 'node:events';
import type { UserAgent } from 'sip.js';
import { throwIfAborted, untilAborted } from '../../../lib/base/abort.js';
import { sleep } from '../../../lib/base/clock.js';
import { type Attachment, type Endpoint, formatEndpoint, locate } from '../../../lib/index.js';
import { PublicAddress } from '../../../lib/net/public-address.js';
import { SIP_PORT } from '../../../lib/sip/fields.js';
import { type Platform, systemPlatform } from '../../../lib/transport/platform.js';
import { callsOf } from '../compat/calls.js';
import { createUserAgent, endAllDialogs, placeAt, stopUserAgent } from '../compat/user-agent.js';
import { RegistrarClient } from '../registration/registrar-client.js';
import { RegistrarMonitor } from '../registration/registrar-monitor.js';
import { Registration } from '../registration/registration.js';
import { phoneClosed, type SipFlow } from '../transport/flow.js';
import { OwnAddress } from '../transport/own-address.js';
import { type LookUp, Router } from '../transport/router.js';
import { StunMonitor } from '../transport/stun-monitor.js';
import { LOOKUP_TIMEOUT_MS, waitAtMost } from '../transport/timers.js';
import { TransactionLayer } from '../transport/transaction-layer.js';
import { UdpTransport } from '../transport/udp-transport.js';
import { readSettings, type Settings, type SignallingOptions } from './options.js';
import type { Signalling, SignallingEvents } from './types.js';

/** How long `close` waits for answers: enough to send each request three times. */
const CLOSE_TIMEOUT_MS = 2000;

/** Opens a UDP socket, looks up its public endpoint, and starts a sip.js user agent on it. */
export function startSignalling(options: SignallingOptions): Promise<Signalling> {
  return SipSignalling.start(options, systemPlatform);
}

/** Puts the parts of the signalling together, around their one socket. */
export class SipSignalling extends EventEmitter<SignallingEvents> implements Signalling {
  readonly userAgent: UserAgent;
  readonly stun: Attachment;
  readonly settings: Settings;
  readonly platform: Platform;
  readonly publicAddress = new PublicAddress();
  readonly #udp: UdpTransport;
  readonly #own: OwnAddress;
  readonly #transactions: TransactionLayer;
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
    const { account, binding, logger } = settings;
    const { clock, resolver } = platform;
    this.#udp = udp;
    this.stun = udp.stun;
    this.settings = settings;
    this.platform = platform;
    const own = new OwnAddress({
      local: udp.local,
      onChange: (advertised, previous) => this.#moved(advertised, previous),
      clock,
      logger,
    });
    const { signal } = this.#life;
    const { family } = binding;
    const search = { service: '_sip._udp', defaultPort: SIP_PORT, family, resolver, signal };
    const lookUp: LookUp = async (hop) => (await locate(hop, search)).map((to) => udp.flowTo(to));
    const router = new Router(clock, lookUp, account);
    const transactions = new TransactionLayer({
      clock,
      ownEndpoint: (flow) => own.toward(flow),
      confirmOwnEndpoint: (flow) => waitAtMost(clock, LOOKUP_TIMEOUT_MS, this.#confirm(flow)),
      calls: callsOf(() => this.userAgent),
      router,
      logger,
    });
    const userAgent = createUserAgent(account, transactions, settings);
    const registrar = new RegistrarClient({
      account,
      userAgent,
      transactions,
      router,
      own,
      closed: signal,
    });
    const registration = new Registration({
      clock,
      registrar,
      own,
      userAgent,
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
    this.#registration = registration;
    this.#registrarMonitor = new RegistrarMonitor({ registrar, own, registration });
    placeAt(userAgent.contact.uri, own.advertised);

    udp.onMessage = (packet, flow) => transactions.receive(packet, flow);
    this.#stunMonitor = new StunMonitor(this.stun, {
      servers: settings.stunServers,
      interval: settings.keepAliveInterval,
      clock,
      signal: this.#keepAlives.signal,
      onChange: (mapped) => {
        own.noteStunMapping(mapped);
        this.#registrarMonitor.suspect();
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
    if (this.#closing) throw phoneClosed();
    throwIfAborted(signal);
    await untilAborted(this.#registration.register(), signal);
  }

  /** Why a request of this call could not be sent, of which sip.js makes a bare 503. */
  failureOf(callId: string): Error | undefined {
    return this.#transactions.failures.get(callId);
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
    const dialogs = [...this.userAgent.userAgentCore.dialogs.values()];
    this.#transactions.pingPeersOf(dialogs.map(({ callId }) => callId));
  }

  async #confirm(flow: SipFlow): Promise<void> {
    const authority = this.#own.authorityFor(flow.remote);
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
    const farewells = [this.#registration.stop(), endAllDialogs(this.userAgent)];
    const answered = Promise.allSettled(farewells).then(() => this.#transactions.drain());
    await waitAtMost(this.platform.clock, CLOSE_TIMEOUT_MS, answered);
    this.#life.abort(phoneClosed());
    await stopUserAgent(this.userAgent);
    this.#transactions.close();
    await this.#udp.close();
  }
}
