import { invalidArgument } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, familyOf, isPort } from '../net/endpoint.js';
import {
  fieldsOf,
  invalidLine,
  type Line,
  linesStarting,
  splitSdp,
  withFields,
} from './document.js';
import { addressIn, type ReadSection, readSections, type SdpStream } from './read.js';

type AddressAndPort = Pick<Endpoint, 'address' | 'port'>;

/** RTCP on a socket of its own has a NAT mapping of its own, and so needs its own look-up. */
export interface StreamEndpoints {
  readonly rtp: AddressAndPort;
  readonly rtcp?: AddressAndPort | undefined;
}

/** What to advertise for one stream: the endpoint of RTP alone, or those of RTP and RTCP. */
export type StreamTarget = AddressAndPort | StreamEndpoints;

interface Move extends ReadSection {
  readonly to: StreamEndpoints;
}

/** For each line that changes, the lines that take its place. */
type Edits = Map<Line, string[]>;

/**
 * Puts public endpoints into `o=`, `c=`, `m=` and `a=rtcp`, and keeps every other byte. An SDP with
 * several streams takes a list with an entry for each `m=` line; `undefined` leaves one as it is.
 */
export function rewriteSdp(
  sdp: string,
  targets: StreamTarget | readonly (StreamTarget | undefined)[],
): string {
  const document = splitSdp(sdp);
  const sections = readSections(document);
  const list = listOf(targets, sections);
  const moves = sections.flatMap((section, index) => {
    const to = list[index];
    return to && section.stream.port !== 0 ? [{ ...section, to }] : [];
  });
  const origin = (moves[0]?.to ?? list.find(Boolean))?.rtp.address;
  if (!origin) return sdp;

  const edits: Edits = new Map();
  const moved = sharedAddress(sections, moves, origin);
  const shared = moved ?? addressIn(document.session);
  editOrigin(edits, document.session, origin);
  if (moved) editConnections(edits, document.session, moved);
  for (const move of moves) editStream(edits, move, shared);
  return write([document.session, ...document.media].flat(), edits);
}

function listOf(
  targets: StreamTarget | readonly (StreamTarget | undefined)[],
  sections: readonly ReadSection[],
): (StreamEndpoints | undefined)[] {
  const isList = Array.isArray(targets);
  const count = isList ? sections.length : sections.filter(({ stream }) => stream.port).length;
  if (isList && targets.length === count) return targets.map((to) => to && checkTarget(to));
  if (!isList && count <= 1) {
    const only = checkTarget(targets as StreamTarget);
    return [only, ...sections.slice(1).map(() => only)];
  }
  throw invalidArgument(
    `the SDP has ${sections.length} "m=" lines. Pass a list with one entry for each: the ` +
      "endpoint of that stream's own socket, or undefined to leave it.",
  );
}

function checkTarget(target: StreamTarget): StreamEndpoints {
  if (!('rtp' in Object(target))) return { rtp: checkEndpoint(target as AddressAndPort) };
  const { rtp, rtcp } = target as StreamEndpoints;
  return { rtp: checkEndpoint(rtp), rtcp: rtcp && checkEndpoint(rtcp) };
}

function checkEndpoint(endpoint: AddressAndPort | undefined): AddressAndPort {
  // A zone such as %eth0 means nothing on another host.
  const address = parseAddress(String(endpoint?.address))?.split('%')[0];
  if (address && endpoint && isHostAddress(address) && isPort(endpoint.port)) {
    return endpointOf({ address, port: endpoint.port });
  }
  throw invalidArgument(
    `cannot advertise address "${printable(String(endpoint?.address))}" and port ` +
      `${printable(String(endpoint?.port))}. Pass a host's IP address and a port from 1 to 65535.`,
  );
}

/** The new address of the session's `c=`; none while a stream that stays still depends on it. */
function sharedAddress(
  sections: readonly ReadSection[],
  moves: readonly Move[],
  origin: string,
): string | undefined {
  const inherits = ({ lines, stream }: ReadSection): boolean =>
    stream.port !== 0 && !addressIn(lines);
  const moved = moves.filter(inherits);
  if (moved.length < sections.filter(inherits).length) return undefined;
  return moved[0]?.to.rtp.address ?? origin;
}

function editOrigin(edits: Edits, session: readonly Line[], address: string): void {
  for (const line of linesStarting(session, 'o=')) {
    // Counted from the end: some phones put spaces in the user name, or leave it out.
    const { length } = fieldsOf(line, 'o=');
    if (length < 5) throw invalidLine(line, 'needs six values, the last an address');
    const fields = { [length - 2]: typeOf(address), [length - 1]: address };
    edits.set(line, [withFields(line, 'o=', fields)]);
  }
}

function editConnections(edits: Edits, lines: readonly Line[], address: string): void {
  for (const line of linesStarting(lines, 'c=')) {
    if (isOnHold(addressIn([line]))) continue;
    if (line.text.includes('/')) throw invalidLine(line, 'is multicast, which no NAT maps');
    edits.set(line, [withFields(line, 'c=', { 1: typeOf(address), 2: address })]);
  }
}

function editStream(edits: Edits, move: Move, shared: string | undefined): void {
  const { lines, stream, to } = move;
  const [first, second] = lines;
  if (fieldsOf(first, 'm=')[1]?.includes('/')) {
    throw invalidLine(first, 'names a range of ports, which one endpoint cannot replace');
  }
  edits.set(first, [withFields(first, 'm=', { 1: String(to.rtp.port) })]);

  if (addressIn(lines)) {
    editConnections(edits, lines, to.rtp.address);
  } else if (to.rtp.address !== shared && !isOnHold(stream.address)) {
    // RFC 8866 §5 fixes the order: m=, i=, c=.
    const before = second?.text.startsWith('i=') ? second : first;
    addAfter(edits, before, `c=${connection(to.rtp.address)}`);
  }
  editRtcp(edits, move);
}

/** RFC 3605: without `a=rtcp`, the peer sends RTCP to RTP's address and the next port up. */
function editRtcp(edits: Edits, { lines, stream, to }: Move): void {
  const rtcp = to.rtcp ?? (hasOneSocket(stream) ? to.rtp : undefined);
  const isElsewhere = rtcp?.address !== to.rtp.address && !isOnHold(stream.address);
  const suffix = rtcp && isElsewhere ? ` ${connection(rtcp.address)}` : '';
  for (const line of linesStarting(lines, 'a=rtcp:')) {
    // The old port is private. With no new one to give, the peer's default is the better guess.
    edits.set(line, rtcp ? [rtcpText(line, rtcp, suffix)] : []);
  }
  if (stream.rtcp || !to.rtcp || (to.rtcp.port === to.rtp.port + 1 && !isElsewhere)) return;
  const last = lines.findLast(({ text }) => text.trim() !== '') ?? lines[0];
  addAfter(edits, last, `a=rtcp:${to.rtcp.port}${suffix}`);
}

function rtcpText(line: Line, { address, port }: AddressAndPort, suffix: string): string {
  const [, , , old] = fieldsOf(line, 'a=rtcp:');
  const text = (fields: Record<number, string>): string =>
    withFields(line, 'a=rtcp:', { 0: String(port), ...fields });
  if (old === undefined) return text({}) + suffix;
  return text(isOnHold(parseAddress(old)) ? {} : { 2: typeOf(address), 3: address });
}

function hasOneSocket({ rtcpMux, rtcp, port }: SdpStream): boolean {
  return rtcpMux || rtcp?.port === port;
}

/** RFC 2543's way to hold a call, which older phones still use. */
export function isOnHold(address: string | undefined): boolean {
  return address === '0.0.0.0' || address === '::';
}

function typeOf(address: string): string {
  return familyOf(address) === 'IPv6' ? 'IP6' : 'IP4';
}

export function connection(address: string): string {
  return `IN ${typeOf(address)} ${address}`;
}

function addAfter(edits: Edits, line: Line, text: string): void {
  edits.set(line, [...(edits.get(line) ?? [line.text]), text]);
}

function write(lines: readonly Line[], edits: Edits): string {
  const usualEnding = lines[0]?.ending ?? '';
  const written = lines.flatMap((line) =>
    (edits.get(line) ?? [line.text]).flatMap((text) => [text, line.ending || usualEnding]),
  );
  if (lines.at(-1)?.ending === '') written.pop();
  return written.join('');
}
