import type { Socket } from 'node:dgram';
import type { ConnectionOptions } from 'node:tls';
import { throwIfAborted, untilAborted } from '../base/abort.js';
import { requireDuration } from '../base/duration.js';
import { invalidArgument } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { warnOfUnknownOptions } from '../base/unknown-options.js';
import { shown } from '../base/wording.js';
import type { NatReport } from '../check/report.js';
import { isHostAddress, optionalAddress } from '../net/address.js';
import { endpointOf, type Family, familyOf } from '../net/endpoint.js';
import { PublicAddress } from '../net/public-address.js';
import { attach } from '../stun/attach.js';
import type { Attachment } from '../stun/attachment.js';
import { requireRequestOptions } from '../stun/client/request.js';
import { mainAddress } from '../transport/network.js';
import { NatMonitor } from './nat-monitor.js';
import { MEDIA_OPTIONS, type MediaOptions, readMediaOptions } from './options.js';
import { type MediaPlatform, systemMediaPlatform } from './platform.js';
import { findServers } from './servers.js';
import { type OpenMedia, StandaloneMedia } from './standalone.js';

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
  if (typeof options !== 'object' || options === null) {
    throw invalidArgument(`openMedia takes options such as { iceServers }, not ${shown(options)}.`);
  }
  const { socket, logger, signal } = options;
  throwIfAborted(signal);
  warnOfUnknownOptions(options, { ...MEDIA_OPTIONS, ...OWN_OPTIONS }, logger);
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
  const { logger } = options;
  const media = readMediaOptions(options);
  const { family, bindAddress } = readBinding(options, borrowed);
  for (const own of [bindAddress, media.publicAddress]) {
    if (own && familyOf(own) !== family)
      throw invalidArgument(`${own} is not an ${family} address.`);
  }
  const natReport = reportFor(family, options.natReport);
  const keepAliveInterval = requireDuration(
    'keepAliveInterval',
    options.keepAliveInterval ?? 15_000,
  );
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

function readBinding(
  options: OpenMediaOptions,
  borrowed: Attachment | undefined,
): { family: Family; bindAddress: string | undefined } {
  const bound = borrowed?.local;
  if (borrowed && !bound) {
    throw invalidArgument('socket must be bound. Await its "listening" first.');
  }
  const address = bound?.address ?? optionalAddress('localAddress', options.localAddress);
  const family = options.family ?? (address ? familyOf(address) : 'IPv4');
  requireRequestOptions({ family });
  if (bound?.family === 'IPv4' && family === 'IPv6') {
    throw invalidArgument('socket is a udp4 socket, so family cannot be IPv6.');
  }
  return { family, bindAddress: address && isHostAddress(address) ? address : undefined };
}

/** `checkNat` reports on each IP version, and one says nothing of the other. */
function reportFor(family: Family, report: NatReport | undefined): NatReport | undefined {
  if (report === undefined) return undefined;
  if (typeof report?.mapping !== 'string') {
    throw invalidArgument('natReport must be what `await checkNat(...)` gives.');
  }
  const isOther = report.publicEndpoint && report.publicEndpoint.family !== family;
  return isOther ? (report.otherFamily ?? undefined) : report;
}
