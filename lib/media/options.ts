import { requireDuration } from '../base/duration.js';
import { invalidArgument } from '../base/errors.js';
import { oneOf, shown } from '../base/wording.js';
import { isHostAddress, optionalAddress, parseAddress } from '../net/address.js';
import { requirePort } from '../net/endpoint.js';
import { tryParseHostPort } from '../net/host-port.js';
import { type Codec, checkCodecs, G711 } from '../sdp/codecs.js';
import type { IceServers } from '../turn/index.js';
import { SRTP_MODES, type SrtpMode } from './audio/key-exchange.js';

export interface PortRange {
  readonly min: number;
  readonly max: number;
}

/** What `createPhone` and `openMedia` both take. */
export interface MediaOptions {
  /** What the host can encode and decode, best first. PCMU and PCMA by default. */
  readonly codecs?: readonly Codec[] | undefined;
  /** The router to ask for port mappings, or `false` never to ask. Discovered if left out. */
  readonly gateway?: string | false | undefined;
  /** STUN servers and TURN relays as WebRTC lists them, or a function that gives them afresh. */
  readonly iceServers?: IceServers | undefined;
  /** Whether to offer ICE; by default, with a relay. It is answered unless this is `false`. */
  readonly ice?: boolean | undefined;
  /** The UDP ports for RTP and RTCP, two for each call. Any free ports if left out. */
  readonly mediaPorts?: PortRange | undefined;
  /** The outside of a 1:1 NAT, or of a router that forwards our ports unchanged. */
  readonly publicAddress?: string | undefined;
  /** Whether to encrypt audio, with keys in the SDP. `off` by default. */
  readonly srtp?: SrtpMode | undefined;
  /** Ends a call when audio should come and none has for this long. Off by default. */
  readonly mediaTimeout?: number | undefined;
}

export const MEDIA_OPTIONS = {
  codecs: true,
  gateway: true,
  iceServers: true,
  ice: true,
  mediaPorts: true,
  publicAddress: true,
  srtp: true,
  mediaTimeout: true,
} satisfies Record<keyof MediaOptions, true>;

export interface MediaSettings extends MediaOptions {
  readonly codecs: readonly Codec[];
  readonly srtp: SrtpMode;
}

/** Throws `INVALID_ARGUMENT` now, as most of these are not used before the first call. */
export function readMediaOptions(options: MediaOptions): MediaSettings {
  return {
    codecs: checkCodecs(options.codecs ?? G711),
    gateway: checkGateway(options.gateway),
    iceServers: options.iceServers,
    ice: checkIce(options.ice),
    mediaPorts: options.mediaPorts === undefined ? undefined : checkPorts(options.mediaPorts),
    publicAddress: checkPublicAddress(options.publicAddress),
    srtp: checkSrtp(options.srtp ?? 'off'),
    mediaTimeout:
      options.mediaTimeout === undefined
        ? undefined
        : requireDuration('mediaTimeout', options.mediaTimeout),
  };
}

function checkSrtp(mode: SrtpMode): SrtpMode {
  if (SRTP_MODES.includes(mode)) return mode;
  throw invalidArgument(`srtp must be ${oneOf(SRTP_MODES.map(shown))}, not ${shown(mode)}.`);
}

function checkGateway(gateway: MediaOptions['gateway']): MediaOptions['gateway'] {
  if (gateway === undefined || gateway === false) return gateway;
  if (parseAddress(tryParseHostPort(gateway)?.host ?? '')) return gateway;
  throw invalidArgument(`gateway must be an IP address or false, not ${shown(gateway)}.`);
}

function checkIce(ice: boolean | undefined): boolean | undefined {
  if (ice === undefined || typeof ice === 'boolean') return ice;
  throw invalidArgument(`ice must be true or false, not ${shown(ice)}.`);
}

function checkPorts(range: PortRange): PortRange {
  if (typeof range !== 'object' || range === null || Array.isArray(range)) {
    throw invalidArgument(
      `mediaPorts must be like { min: 16000, max: 16099 }, not ${shown(range)}.`,
    );
  }
  const min = requirePort('mediaPorts.min', range.min);
  const max = requirePort('mediaPorts.max', range.max);
  if (min + (min % 2) < max) return { min, max };
  throw invalidArgument(
    `mediaPorts ${min}-${max} must hold an even port for RTP, and the next one up for RTCP.`,
  );
}

export function checkPublicAddress(text: string | undefined): string | undefined {
  const address = optionalAddress('publicAddress', typeof text === 'string' ? text.trim() : text);
  if (!address || isHostAddress(address)) return address;
  throw invalidArgument(`publicAddress must be a host's address, not ${address}.`);
}
