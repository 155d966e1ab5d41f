import { parseAddress } from '../net/address.js';
import {
  fieldsOf,
  invalidLine,
  type Line,
  linesStarting,
  type MediaSection,
  type SdpDocument,
  splitSdp,
} from './document.js';

const DIRECTIONS = ['sendrecv', 'sendonly', 'recvonly', 'inactive'] as const;

/** As the SDP's author sees it: `sendonly` is the side that put the call on hold. */
export type MediaDirection = (typeof DIRECTIONS)[number];

/** One `m=` section, with the session's address and direction filled in where it has none. */
export interface SdpStream {
  /** `audio`, `video`, `image` and so on. */
  readonly kind: string;
  /** Such as `RTP/AVP`. */
  readonly protocol: string;
  /** For RTP, the payload types, in order of preference. */
  readonly formats: readonly string[];
  /** An IP address, or seldom a name. Left out only where the port is 0. */
  readonly address: string | undefined;
  /** 0 for a stream that is declined or removed. */
  readonly port: number;
  /** What `a=rtcp` says. Without it, RTCP goes to the next port up. */
  readonly rtcp: { readonly port: number; readonly address: string | undefined } | undefined;
  readonly rtcpMux: boolean;
  readonly direction: MediaDirection;
  /** The section's `a=` lines without that prefix, such as `rtpmap:0 PCMU/8000`. */
  readonly attributes: readonly string[];
}

/** Reads where and how each stream of an SDP wants its media. Throws `INVALID_SDP`. */
export function readSdp(sdp: string): SdpStream[] {
  return readSections(splitSdp(sdp)).map(({ stream }) => stream);
}

export interface ReadSection {
  readonly lines: MediaSection;
  readonly stream: SdpStream;
}

export function readSections({ session, media }: SdpDocument): ReadSection[] {
  const shared = {
    address: addressIn(session),
    direction: directionIn(attributesIn(session)) ?? 'sendrecv',
  };
  return media.map((lines) => ({ lines, stream: readStream(lines, shared) }));
}

function readStream(
  lines: MediaSection,
  shared: Pick<SdpStream, 'address' | 'direction'>,
): SdpStream {
  const [first] = lines;
  const [kind, ports, protocol, ...formats] = fieldsOf(first, 'm=');
  if (!kind || !ports || !protocol) throw invalidLine(first, 'needs a kind, a port and a protocol');
  const port = portIn(first, ports.split('/')[0]);
  const address = addressIn(lines) ?? shared.address;
  if (address === undefined && port !== 0)
    throw invalidLine(first, 'has no "c=" line to go with it');

  const attributes = attributesIn(lines);
  const [rtcp] = linesStarting(lines, 'a=rtcp:').map(readRtcp);
  const rtcpMux = attributes.includes('rtcp-mux');
  const direction = directionIn(attributes) ?? shared.direction;
  return { kind, protocol, formats, address, port, rtcp, rtcpMux, direction, attributes };
}

/** The address of the first `c=` line. */
export function addressIn(lines: readonly Line[]): string | undefined {
  return linesStarting(lines, 'c=').map((line) => readAddress(line, fieldsOf(line, 'c=')))[0];
}

function readRtcp(line: Line): SdpStream['rtcp'] {
  const [port, ...rest] = fieldsOf(line, 'a=rtcp:');
  return {
    port: portIn(line, port),
    address: rest.length > 0 ? readAddress(line, rest) : undefined,
  };
}

function readAddress(line: Line, [network, type = '', value]: string[]): string {
  // A multicast address is followed by /TTL and /COUNT.
  const [address] = value?.split('/') ?? [];
  if (network?.toUpperCase() !== 'IN' || !/^IP[46]$/i.test(type) || !address) {
    throw invalidLine(line, 'needs "IN IP4" or "IN IP6", and then an address');
  }
  return parseAddress(address) ?? address;
}

function portIn(line: Line, digits = ''): number {
  if (/^\d{1,5}$/.test(digits) && Number(digits) <= 65535) return Number(digits);
  throw invalidLine(line, 'needs a port from 0 to 65535');
}

export function attributesIn(lines: readonly Line[]): string[] {
  return linesStarting(lines, 'a=').map(({ text }) => text.slice(2).trim());
}

function directionIn(attributes: readonly string[]): MediaDirection | undefined {
  return DIRECTIONS.find((direction) => attributes.includes(direction));
}
