import type { Socket } from 'node:dgram';
import type { ConnectionOptions } from 'node:tls';
import { onAbort, throwIfAborted, untilAborted } from '../base/abort.js';
import { requireDuration } from '../base/duration.js';
import { invalidArgument } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import type { NatReport } from '../check/report.js';
import { isHostAddress, optionalAddress } from '../net/address.js';
import { endpointOf, type Family, familyOf } from '../net/endpoint.js';
import { PublicAddress } from '../net/public-address.js';
import { attach } from '../stun/attach.js';
import { type Attachment, socketOf } from '../stun/attachment.js';
import { requireRequestOptions } from '../stun/client/request.js';
import { mainAddress } from '../transport/network.js';
import type { Media } from './media.js';
import { NatMonitor } from './nat-monitor.js';
import { MEDIA_OPTIONS, type MediaOptions, readMediaOptions } from './options.js';
import { type MediaPlatform, systemMediaPlatform } from './platform.js';
import { findServers } from './servers.js';
import { type AcceptOptions, MediaSession } from './session.js';

export interface OpenMediaOptions extends MediaOptions {
  /** A bound socket to carry the RTP. It stays the host's, and open. */
  readonly socket?: Socket | { readonly socket: Socket } | undefined;
  /** Besides those in `iceServers`. */
  readonly stunServers?: readonly string[] | undefined;
  /** All interfaces if left out. */
  readonly localAddress?: string | undefined;
  /** That of `socket` or `localAddress`, or else IPv4. */
  readonly family?: Family | undefined;
  /** From `checkNat`. It spares each call a check of its own. */
  readonly natReport?: NatReport | undefined;
  /** For a `turns:` relay, as node:tls takes them. */
  readonly tls?: ConnectionOptions | undefined;
  /** 15 s by default. */
  readonly keepAliveInterval?: number | undefined;
  readonly logger?: Logger | undefined;
  /** Aborts the opening. After that, use `close`. */
  readonly signal?: AbortSignal | undefined;
}

const OWN_OPTIONS = {
  socket: true,
  stunServers: true,
  localAddress: true,
  family: true,
  natReport: true,
  tls: true,
  keepAliveInterval: true,
  logger: true,
  signal: true,
} satisfies Record<Exclude<keyof OpenMediaOptions, keyof MediaOptions>, true>;

export interface DescriptionOptions {
  /** Asks the peer not to send. Left out, it stays as it was. */
  readonly hold?: boolean | undefined;
}

interface EarlyOption {
  /** For early media, as in a 183: the next answer replaces this one. */
  readonly early?: boolean | undefined;
}

/** One call's media, for a host that carries the SDP itself. */
export interface OpenMedia extends Media {
  /** STUN on its sockets, as `createAdmin` takes them. */
  readonly attachments: Attachment[];
  /** The first offer or a later one. Follow it with `accept` or `withdrawOffer`. */
  offer(options?: DescriptionOptions): Promise<string>;
  /** Rejects with `INVALID_SDP`, and then nothing has changed. */
  answer(offer: string, options?: DescriptionOptions): Promise<string>;
  /** Takes the answer to our offer. */
  accept(answer: string, options?: EarlyOption): Promise<void>;
  /** Says that the peer has refused our offer, so that all is as it was before. */
  withdrawOffer(): void;
  /** Leaves no socket, timer, mapping or allocation. Safe to call twice. */
  close(): Promise<void>;
}

/** Documentation addresses, which only the default route leads to. Nothing is sent there. */
const FAR_AWAY = { IPv4: '192.0.2.1', IPv6: '2001:db8::1' } as const;

/** Opens the media of one call, with all that it takes to get through a NAT. Needs no sip.js. */
export function openMedia(options: OpenMediaOptions = {}): Promise<OpenMedia> {
  return openMediaOn(systemMediaPlatform, options);
}

export async function openMediaOn(
  platform: MediaPlatform,
  options: OpenMediaOptions,
): Promise<OpenMedia> {
  const { socket, logger, signal } = options;
  throwIfAborted(signal);
  warnOfUnknownOptions(options, Object.keys({ ...MEDIA_OPTIONS, ...OWN_OPTIONS }), logger);
  const borrowed = socket === undefined ? undefined : attach(socket, { logger });
  let media: StandaloneMedia | undefined;
  try {
    media = new StandaloneMedia(await monitorFor(platform, options, borrowed), borrowed);
    await untilAborted(media.open(), signal);
    return media;
  } catch (error) {
    await media?.close();
    borrowed?.detach();
    throw error;
  }
}

async function monitorFor(
  platform: MediaPlatform,
  options: OpenMediaOptions,
  borrowed: Attachment | undefined,
): Promise<NatMonitor> {
  const { logger, natReport } = options;
  const bound = borrowed?.local;
  if (borrowed && !bound)
    throw invalidArgument('socket must be bound. Await its "listening" first.');
  const address = bound?.address ?? optionalAddress('localAddress', options.localAddress);
  const bindAddress = address && isHostAddress(address) ? address : undefined;
  const family = options.family ?? (address ? familyOf(address) : 'IPv4');
  requireRequestOptions({ family });
  if (bindAddress && familyOf(bindAddress) !== family) {
    throw invalidArgument(`${bindAddress} is not an ${family} address.`);
  }
  const keepAliveInterval = requireDuration(
    'keepAliveInterval',
    options.keepAliveInterval ?? 15_000,
  );
  const media = readMediaOptions(options);
  const servers = await findServers(platform.clock, options);

  const { network } = platform;
  const routed = await network.sourceAddress(endpointOf({ address: FAR_AWAY[family], port: 9 }));
  const local = { address: bindAddress ?? routed ?? mainAddress(network, family) };
  // A host that names no way to learn another address takes its own to be the one that peers reach.
  const advertised = servers.stunServers.length > 0 || media.publicAddress ? undefined : local;
  const own = { family, bindAddress, keepAliveInterval, logger, platform, natReport };
  return new NatMonitor(
    { ...media, ...servers, ...own },
    { local, advertised },
    new PublicAddress(),
  );
}

class StandaloneMedia extends MediaSession implements OpenMedia {
  readonly #nat: NatMonitor;
  #hasAskedForOffer = false;
  #isOfferUnanswered = false;
  #cancelAsking: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(nat: NatMonitor, borrowed: Attachment | undefined) {
    super({ nat, borrowed, onChange: () => this.#onChange() });
    this.#nat = nat;
    this.on('timeout', () => void this.close());
    if (borrowed) onAbort(socketOf(borrowed).detached, () => void this.close());
  }

  get attachments(): Attachment[] {
    return [...this.#nat.attachments];
  }

  offer({ hold = this.isOnHold }: DescriptionOptions = {}): Promise<string> {
    this.#isOfferUnanswered = true;
    return this.describe('offer', hold);
  }

  async answer(offer: string, { hold }: DescriptionOptions = {}): Promise<string> {
    // Two offers have crossed, and the host has let the peer's win.
    if (this.#isOfferUnanswered) this.withdrawOffer();
    await super.accept(offer, { role: 'offer' });
    return this.describe('answer', hold ?? this.isOnHold);
  }

  override async accept(answer: string, options: AcceptOptions & EarlyOption = {}): Promise<void> {
    if (!this.advertised) {
      throw invalidArgument(
        "accept takes the answer to an offer. For the peer's offer, call answer.",
      );
    }
    this.#hasAskedForOffer = false;
    await super.accept(answer, { role: 'answer', isFinal: !options.early });
    this.#isOfferUnanswered = false;
  }

  override close(): Promise<void> {
    this.#cancelAsking?.();
    this.#closing ??= super.close().then(() => this.#nat.close());
    return this.#closing;
  }

  /** Waits a turn, so that the host has its answer in hand before it is asked for an offer. */
  #onChange(): void {
    this.#cancelAsking?.();
    this.#cancelAsking = this.#nat.clock.after(0, () => this.#askForOffer());
  }

  /** Once, until the peer knows where we are again. A refused offer is not asked for anew. */
  #askForOffer(): void {
    if (!this.isStable) return;
    const wasAsked = this.#hasAskedForOffer;
    this.#hasAskedForOffer = this.isStale;
    if (this.#hasAskedForOffer && !wasAsked) this.emit('negotiationneeded');
  }
}
