import type { Packet } from '../../pcap/packet-decoder.js';
import { sdpOf } from '../../sip/body.js';
import { type Envelope, envelopeOf, reasonOf, requestUriOf, tagOf } from '../../sip/fields.js';
import { endOfHead, header, headerValues, parseMessage } from '../../sip/message.js';
import type { Socket } from '../address.js';
import { type Description, describeSdp } from './description.js';

export interface Moment {
  readonly packet: number;
  readonly time: number;
}

/** What a diagnosis needs of a SIP message. Credentials are left behind here. */
export interface SipEvent extends Moment {
  readonly source: Socket;
  readonly destination: Socket;
  readonly isReliable: boolean;
  readonly isOutgoing: boolean | undefined;
  readonly hopLimit: number;
  readonly callId: string;
  /** The request's method, also in a response. */
  readonly method: string;
  readonly status: number | undefined;
  /** A request's URI, or a response's reason. */
  readonly subject: string;
  readonly sequence: number;
  readonly branch: string;
  readonly fromTag: string | undefined;
  readonly toTag: string | undefined;
  /** The host in the top Via, and the address from which the peer says that the request came. */
  readonly sentBy: string;
  readonly received: string | undefined;
  /** Only an INVITE and its responses have one. */
  readonly invite: InviteHeaders | undefined;
  readonly description: Description | undefined;
  /** By the snap length. */
  readonly isCut: boolean;
  /** How many bytes longer the body is than Content-Length says. */
  readonly excessBytes: number;
  readonly repeats: Moment[];
}

export interface InviteHeaders {
  readonly from: string;
  readonly to: string;
  readonly contact: string | undefined;
  readonly agent: string | undefined;
  /** Why it was refused. */
  readonly warning: string | undefined;
  readonly hasPassedProxy: boolean;
}

const START_LINE = /^[\r\n]*(?:SIP\/2\.0 \d|[A-Z]{3,10} (?:sips?|tel|urn):)/i;
/** Enough for `looksLikeSip`. */
export const START_BYTES = 24;

export function looksLikeSip(payload: Buffer): boolean {
  return START_LINE.test(payload.toString('latin1', 0, START_BYTES));
}

/** None for a message that lacks what ties it to a call. */
export function sipEventOf(packet: Packet, isReliable: boolean): SipEvent | undefined {
  const isCut = packet.payload.length < packet.length;
  const bytes = isCut
    ? packet.payload.subarray(0, packet.payload.lastIndexOf('\n') + 1)
    : packet.payload;
  const reading = parseMessage(bytes);
  const message = envelopeOf(reading.message);
  if (!message) return undefined;
  const { callId, method, status, sequence, branch, via } = message;
  const hasBody = message.body !== '' || reading.fault !== undefined;
  const { sdp, excessBytes } = hasBody ? readBody(message, bytes) : NO_BODY;
  return {
    packet: packet.number,
    time: packet.time,
    source: { address: packet.source, port: packet.sourcePort },
    destination: { address: packet.destination, port: packet.destinationPort },
    isReliable,
    isOutgoing: packet.isOutgoing,
    hopLimit: packet.hopLimit,
    callId,
    method,
    status,
    subject: status ? reasonOf(message) : requestUriOf(message),
    sequence,
    branch,
    fromTag: tagOf(message, 'From'),
    toTag: tagOf(message, 'To'),
    sentBy: via.sentBy.host,
    received: via.parameters.get('received'),
    invite: method === 'INVITE' ? inviteHeadersOf(message) : undefined,
    description: sdp === undefined ? undefined : describeSdp(sdp),
    isCut,
    excessBytes: isCut ? 0 : excessBytes,
    repeats: [],
  };
}

const NO_BODY = { sdp: undefined, excessBytes: 0 };

/** Goes by the packet's length, so that an ALG that leaves a wrong Content-Length hides nothing. */
function readBody(
  message: Envelope,
  bytes: Buffer,
): { sdp: string | undefined; excessBytes: number } {
  const body = bytes.subarray(endOfHead(bytes, 0) ?? bytes.length);
  const excessBytes = body.length - Number(header(message, 'Content-Length')) || 0;
  const sdp = sdpOf(excessBytes === 0 ? message : { ...message, body: body.toString() });
  return { sdp, excessBytes };
}

function inviteHeadersOf(message: Envelope): InviteHeaders {
  return {
    from: header(message, 'From') ?? '',
    to: header(message, 'To') ?? '',
    contact: header(message, 'Contact'),
    agent: header(message, 'User-Agent') ?? header(message, 'Server'),
    warning: header(message, 'Warning') ?? header(message, 'Reason'),
    hasPassedProxy: headerValues(message, 'Via').length > 1,
  };
}

export const isRequest = (event: SipEvent, method: string): boolean =>
  event.status === undefined && event.method === method;
export const isSuccess = ({ status = 0 }: SipEvent): boolean => status >= 200 && status < 300;
export const isFailure = ({ status = 0 }: SipEvent): boolean => status >= 300;
export const isChallenge = ({ status }: SipEvent): boolean => status === 401 || status === 407;

/** The same request, or its responses, on any hop. */
export function sameTransaction(a: SipEvent, b: SipEvent): boolean {
  return a.sequence === b.sequence && a.method === b.method && a.fromTag === b.fromTag;
}

/** The message itself, and then each retransmission. */
export const transmissionsOf = (event: SipEvent): Moment[] => [event, ...event.repeats];
export const packetsOf = (moments: readonly Moment[]): number[] => moments.map((m) => m.packet);

/** Well under SIP's first retransmission, at 500 ms. */
const DUPLICATE_WINDOW_MS = 200;
const MAX_REPEATS = 16;

/** Notes a retransmission, unless the capture merely saw one packet twice. */
export function addRepeat(original: SipEvent, { packet, time }: Moment): void {
  const last = original.repeats.at(-1) ?? original;
  const isDuplicate = time - last.time < DUPLICATE_WINDOW_MS;
  if (!isDuplicate && original.repeats.length < MAX_REPEATS)
    original.repeats.push({ packet, time });
}
