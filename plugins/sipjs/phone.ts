import { EventEmitter } from 'node:events';
import {
  Core,
  type Invitation,
  Inviter,
  type InviterOptions,
  type Session,
  type URI,
  type UserAgent,
} from 'sip.js';
import { invalidArgument } from '../../lib/base/errors.js';
import { type Attachment, type NatReport, parseAddress } from '../../lib/index.js';
import { NatMonitor } from '../../lib/media/nat-monitor.js';
import {
  type MediaOptions,
  type MediaSettings,
  readMediaOptions,
} from '../../lib/media/options.js';
import { type MediaPlatform, systemMediaPlatform } from '../../lib/media/platform.js';
import { type Call, PhoneCall } from './call.js';
import { isSdp } from './compat/description-handler.js';
import { ring } from './compat/ring.js';
import type { Signalling, SignallingOptions } from './signalling/index.js';
import { SipSignalling } from './signalling/signalling.js';
import { parseTarget } from './target.js';
import { phoneClosed } from './transport/flow.js';

export interface PhoneOptions extends SignallingOptions, MediaOptions {
  /** With this many calls ringing or under way, the next caller gets 486. 256 by default. */
  readonly maxCalls?: number | undefined;
}

export interface PhoneEvents {
  /** Someone is calling, with an offer that can be answered. */
  call: [call: Call];
}

export interface Phone extends EventEmitter<PhoneEvents> {
  /** The SIP socket: its endpoints, its STUN attachment, and the registration's events. */
  readonly signalling: Signalling;
  /** sip.js's own, for `new Inviter(phone.userAgent, …)`, messages and subscriptions. */
  readonly userAgent: UserAgent;
  /** Those that ring or are under way. */
  readonly calls: Call[];
  /** STUN on the SIP socket and on each media socket, as `createAdmin` takes them. */
  readonly attachments: Attachment[];
  /** The latest NAT check; none until the first has ended. */
  readonly natReport: NatReport | undefined;
  /** Resolves once registered; the binding is then kept until `close`. */
  register(options?: { signal?: AbortSignal | undefined }): Promise<void>;
  /** Calls a SIP address, or a name or number in the phone's own domain. */
  dial(target: string | URI, options?: InviterOptions): Call;
  /** The call of any session of `userAgent`, such as an `Inviter` that the host made itself. */
  callOf(session: Session): Call;
  /** Hangs up and unregisters. Leaves no socket, timer or port mapping. Safe to call twice. */
  close(): Promise<void>;
}

/** Makes sip.js a UDP phone whose signalling and audio get through a NAT. */
export function createPhone(options: PhoneOptions): Promise<Phone> {
  return startPhone(options, systemMediaPlatform);
}

/** `createPhone` on any platform, such as a simulated one. */
export async function startPhone(options: PhoneOptions, platform: MediaPlatform): Promise<Phone> {
  const { maxCalls = 256 } = options;
  const media = readMediaOptions(options);
  if (!(maxCalls >= 0)) throw invalidArgument('maxCalls must be a number, 0 or more.');
  const userAgentOptions = { ...options.userAgentOptions, sendInitialProvisionalResponse: false };
  const signalling = await SipSignalling.start({ ...options, userAgentOptions }, platform);
  return new UdpPhone(signalling, { ...options, media, maxCalls, platform });
}

interface Settings extends PhoneOptions {
  readonly media: MediaSettings;
  readonly maxCalls: number;
  readonly platform: MediaPlatform;
}

class UdpPhone extends EventEmitter<PhoneEvents> implements Phone {
  readonly signalling: SipSignalling;
  readonly userAgent: UserAgent;
  readonly #settings: Settings;
  readonly #nat: NatMonitor;
  readonly #bySession = new WeakMap<Session, PhoneCall>();
  readonly #calls = new Set<PhoneCall>();
  #closing: Promise<void> | undefined;

  constructor(signalling: SipSignalling, settings: Settings) {
    super();
    const { userAgent, local } = signalling;
    const { stunServers, keepAliveInterval, logger } = signalling.settings;
    const { media, platform } = settings;
    const isBound = parseAddress(settings.localAddress?.trim() ?? '') === local.address;
    const bindAddress = isBound ? local.address : undefined;
    this.signalling = signalling;
    this.userAgent = userAgent;
    this.#settings = settings;
    const { family } = local;
    const nat = { ...media, family, stunServers, bindAddress, keepAliveInterval, logger, platform };
    this.#nat = new NatMonitor(nat, signalling, signalling.publicAddress);
    this.#nat.refreshVerdict();

    userAgent.configuration.sessionDescriptionHandlerFactory = (session) =>
      this.#callOf(session).createHandler();
    // The host's delegate may be a class's instance, whose methods a spread would lose.
    userAgent.delegate = Object.create(userAgent.delegate ?? null, {
      onInvite: { value: (invitation: Invitation) => this.#screen(invitation), writable: true },
    });
    signalling.publicAddress.on('change', () => {
      for (const call of this.#calls) call.update();
    });
  }

  get calls(): Call[] {
    return [...this.#calls];
  }

  get attachments(): Attachment[] {
    return [this.signalling.stun, ...this.#nat.attachments];
  }

  get natReport(): NatReport | undefined {
    return this.#nat.report;
  }

  register(options: { signal?: AbortSignal | undefined } = {}): Promise<void> {
    return this.signalling.register(options);
  }

  dial(target: string | URI, options: InviterOptions = {}): Call {
    if (this.#closing) throw phoneClosed();
    const { uri, headers } = parseTarget(target, this.userAgent.configuration.uri);
    const extraHeaders = [...headers, ...(options.extraHeaders ?? [])];
    const inviter = new Inviter(this.userAgent, uri, { ...options, extraHeaders });
    const call = this.#callOf(inviter);
    call.dial(inviter, () => this.signalling.failureOf(inviter.request.callId));
    return call;
  }

  callOf(session: Session): Call {
    return this.#callOf(session);
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    await this.signalling.close();
    await Promise.all([...this.#calls].map((call) => call.abandon()));
    await this.#nat.close();
  }

  #callOf(session: Session): PhoneCall {
    const known = this.#bySession.get(session);
    if (known) return known;
    const call = new PhoneCall(session, this.#nat);
    this.#bySession.set(session, call);
    this.#calls.add(call);
    void call.ended.then(() => this.#calls.delete(call));
    return call;
  }

  /** Left to itself, sip.js would ring for any offer, and blame a bad one on us with 480. */
  #screen(invitation: Invitation): void {
    const delegate = this.#settings.userAgentOptions?.delegate;
    const isWanted = this.listenerCount('call') > 0 || delegate?.onInvite !== undefined;
    const isBusy = !isWanted || this.#closing || this.#calls.size >= this.#settings.maxCalls;
    const statusCode = isBusy ? 486 : this.#faultOf(invitation);
    if (statusCode) {
      const extraHeaders = statusCode === 415 ? ['Accept: application/sdp'] : [];
      invitation.reject({ statusCode, extraHeaders }).catch(() => {});
      return;
    }
    ring(invitation, this.signalling.platform.clock);
    const call = this.#callOf(invitation);
    // Outside sip.js's handling of the packet, which would swallow what a listener throws.
    queueMicrotask(() => {
      this.emit('call', call);
      delegate?.onInvite?.(invitation);
    });
  }

  #faultOf(invitation: Invitation): 415 | 488 | undefined {
    const body = Core.getBody(invitation.request);
    if (!body) return undefined;
    if (!isSdp(body.contentType)) return 415;
    try {
      this.#callOf(invitation).media.read(body.content);
      return undefined;
    } catch {
      return 488;
    }
  }
}
