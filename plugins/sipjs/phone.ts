import { captureRejectionSymbol, type EventEmitter } from 'node:events';
import {
  type Invitation,
  Inviter,
  type InviterOptions,
  type Session,
  SessionState,
  type URI,
  type UserAgent,
} from 'sip.js';
import { waitAtMost } from '../../lib/base/clock.js';
import { codeOf, messageOf } from '../../lib/base/errors.js';
import { warnOfUnknownOptions } from '../../lib/base/unknown-options.js';
import { type Attachment, type NatReport, parseAddress } from '../../lib/index.js';
import { CallEmitter } from '../../lib/media/audio/call-end.js';
import { NatMonitor } from '../../lib/media/nat-monitor.js';
import { type MediaPlatform, systemMediaPlatform } from '../../lib/media/platform.js';
import { findServers, type Servers } from '../../lib/media/servers.js';
import { isBusyFor, isReplaceable, screen } from './admission.js';
import { type CallContext, PhoneCall } from './call/call.js';
import { parseTarget, type Target } from './call/target.js';
import type { Call, TransferRequest } from './call/types.js';
import { sourceOf } from './compat/incoming.js';
import { ring } from './compat/ring.js';
import { takeReplacee } from './compat/sessions.js';
import {
  PHONE_OPTIONS,
  type PhoneOptions,
  type PhoneSettings,
  readPhoneOptions,
} from './options.js';
import type { Signalling } from './signalling/index.js';
import { SipSignalling } from './signalling/signalling.js';
import { phoneClosed } from './transport/flow.js';

export type { PhoneOptions };

export interface PhoneEvents {
  /** Someone is calling, with an offer that can be answered. */
  call: [call: Call];
  /** A peer asks us to call someone else in its place. Refused if nobody listens. */
  transfer: [request: TransferRequest];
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
  /** Hangs up and unregisters. Frees sockets and port mappings, in 6 s at most. Safe to call twice. */
  close(): Promise<void>;
}

/** After the signalling's 2 s: for the calls' relays and mappings, and then for the gateway. */
const CALLS_CLOSE_TIMEOUT_MS = 1000;
const GATEWAY_CLOSE_TIMEOUT_MS = 3000;

/** Makes sip.js a phone whose signalling and audio get through a NAT. */
export function createPhone(options: PhoneOptions): Promise<Phone> {
  return startPhone(options, systemMediaPlatform);
}

/** `createPhone` on any platform, such as a simulated one. */
export async function startPhone(options: PhoneOptions, platform: MediaPlatform): Promise<Phone> {
  const settings = readPhoneOptions(options);
  const servers = await findServers(platform.clock, options);
  const { stunServers } = servers;
  const signalling = await SipSignalling.start({ ...settings.signalling, stunServers }, platform);
  warnOfUnknownOptions(options, PHONE_OPTIONS, signalling.settings.logger);
  return new SipPhone(signalling, settings, servers, platform);
}

class SipPhone extends CallEmitter<PhoneEvents> implements Phone {
  readonly signalling: SipSignalling;
  readonly userAgent: UserAgent;
  readonly #settings: PhoneSettings;
  readonly #context: CallContext;
  readonly #nat: NatMonitor;
  readonly #bySession = new WeakMap<Session, PhoneCall>();
  readonly #calls = new Set<PhoneCall>();
  /** Also those that have ended, and still wait to hear how their transfer went. */
  readonly #unreleased = new Set<PhoneCall>();
  #closing: Promise<void> | undefined;

  constructor(
    signalling: SipSignalling,
    settings: PhoneSettings,
    servers: Servers,
    platform: MediaPlatform,
  ) {
    super();
    const { userAgent, local } = signalling;
    const { keepAliveInterval, logger } = signalling.settings;
    const { media, sessionExpires } = settings;
    const isBound = parseAddress(settings.signalling.localAddress?.trim() ?? '') === local.address;
    const bindAddress = isBound ? local.address : undefined;
    this.signalling = signalling;
    this.userAgent = userAgent;
    this.#settings = settings;
    const { family } = local;
    const nat = { ...media, ...servers, family, bindAddress, keepAliveInterval, logger, platform };
    this.#nat = new NatMonitor(nat, signalling, signalling.publicAddress);
    this.#nat.refreshVerdict();
    this.#context = {
      nat: this.#nat,
      clock: platform.clock,
      sessionExpires,
      isSecure: (session) => isSecure(session, signalling),
      hasReconnected: (session) => signalling.hasReconnected(session.dialog),
      dial: (target, options) => this.#dial(target, options),
      offerTransfer: (request) => this.emit('transfer', request),
      whyUnsent: (callId) => signalling.failureOf(callId),
    };

    userAgent.configuration.sessionDescriptionHandlerFactory = (session) =>
      this.#callOf(session).createHandler();
    // The host's delegate may be a class's instance, whose methods a spread would lose.
    userAgent.delegate = Object.create(userAgent.delegate ?? null, {
      onInvite: { value: (invitation: Invitation) => void this.#admit(invitation), writable: true },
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
    return this.#dial(parseTarget(target, this.userAgent.configuration.uri), options);
  }

  callOf(session: Session): Call {
    return this.#callOf(session);
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  /** A caller may give up just as an async listener answers, which must not end the process. */
  override [captureRejectionSymbol](...[error]: unknown[]): void {
    if (codeOf(error) !== 'CALL_FAILED') super[captureRejectionSymbol](error);
    else this.#nat.settings.logger?.warn({ reason: messageOf(error) }, 'a call has failed');
  }

  async #shutDown(): Promise<void> {
    const { clock } = this.#nat;
    for (const call of this.#calls) call.expectEnd('closed');
    await this.signalling.close();
    const calls = Promise.all([...this.#unreleased].map((call) => call.abandon()));
    await waitAtMost(clock, CALLS_CLOSE_TIMEOUT_MS, calls);
    await waitAtMost(clock, GATEWAY_CLOSE_TIMEOUT_MS, Promise.all([calls, this.#nat.close()]));
  }

  #dial({ uri, headers }: Target, options: InviterOptions): Call {
    if (this.#closing) throw phoneClosed();
    const extraHeaders = [...headers, ...(options.extraHeaders ?? [])];
    const inviter = new Inviter(this.userAgent, uri, { ...options, extraHeaders });
    const call = this.#callOf(inviter);
    call.dial(inviter);
    return call;
  }

  #callOf(session: Session): PhoneCall {
    const known = this.#bySession.get(session);
    if (known) return known;
    const call = new PhoneCall(session, this.#context);
    this.#bySession.set(session, call);
    this.#calls.add(call);
    this.#unreleased.add(call);
    void call.ended.then(() => this.#calls.delete(call));
    void call.released.then(() => this.#unreleased.delete(call));
    return call;
  }

  async #admit(invitation: Invitation): Promise<void> {
    const delegate = this.#settings.signalling.userAgentOptions?.delegate;
    const replacee = takeReplacee(invitation);
    const isWanted = this.listenerCount('call') > 0 || delegate?.onInvite !== undefined;
    const statusCode = isWanted ? this.#obstacleTo(invitation, replacee) : 486;
    if (statusCode) return invitation.reject({ statusCode }).catch(() => {});

    const call = this.#callOf(invitation);
    // The wait also takes us out of sip.js, which would swallow what a listener throws.
    const refusal = await screen(call, this.#nat.settings.logger);
    if (refusal) return call.refuse(refusal);
    if (invitation.state !== SessionState.Initial) return;
    call.replaces = replacee && this.#callOf(replacee);
    if (!replacee) ring(invitation, this.#nat.clock);
    this.emit('call', call);
    delegate?.onInvite?.(invitation);
    // RFC 3891 §3. A host that would rather not has had its turn to reject.
    if (replacee) call.answer().catch(() => {});
  }

  #obstacleTo(invitation: Invitation, replacee: Session | undefined): number | undefined {
    if (this.#closing) return 486;
    if (replacee) return isReplaceable(replacee) ? undefined : 481;
    return isBusyFor(invitation, this.#calls, this.#settings.maxCalls) ? 486 : undefined;
  }
}

function isSecure(session: Session, signalling: SipSignalling): boolean {
  const { request } = session as Inviter | Invitation;
  const invite = sourceOf(request);
  const { ruri, callId, fromTag, toTag } = request;
  // Via is only the caller's word.
  if (invite)
    return /TLS$/i.test(invite.via.protocol) && signalling.isSecure({ callId, localTag: toTag });
  if (ruri?.scheme === 'sips' || ruri?.getParam('transport') === 'tls') return true;
  return signalling.isSecure({ callId, localTag: fromTag });
}
