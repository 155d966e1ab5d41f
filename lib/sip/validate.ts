import { addressIn, type Envelope, envelopeOf, tagOf } from './fields.js';
import { header, headerValues, parseMessage, type SipMessage } from './message.js';

/** Ten times an INVITE with a full offer. Larger messages are dropped unread. */
export const MAX_MESSAGE_BYTES = 16_384;
/** Above what compact names and lists add to real headers, once those are written out. */
const MAX_GROWTH = 2;
const MAX_HEADERS = 256;
const MAX_LINE_LENGTH = 4096;
/** RFC 3261 §8.1.1.5 allows 31 bits, and some peers use all 32. */
const MAX_SEQUENCE = 2 ** 32 - 1;

const SINGLE_HEADERS = ['From', 'To', 'Call-ID', 'CSeq'];
const REQUEST_LINE = /^\S+\s+[a-z][\w+.-]*:\S+\s+SIP\/2\.0$/i;

export interface Received {
  readonly message: Envelope;
  /** Why the message cannot be acted on. A request then gets a 400. */
  readonly fault: string | undefined;
}

/**
 * Reads a peer's message, and checks only what a transaction or a dialog cannot do without.
 * Nothing for a packet that gets no answer at all.
 */
export function readMessage(packet: Buffer): Received | undefined {
  if (packet.length > MAX_MESSAGE_BYTES) return undefined;
  const reading = parseMessage(packet);
  const message = envelopeOf(reading.message);
  // An answer repeats headers in full, so `v:,,,,` would let a forged source flood its victim.
  if (!message || writtenLength(message) > MAX_GROWTH * packet.length) return undefined;
  const fault = reading.fault ?? sizeFault(message) ?? headerFault(message);
  return { message, fault: fault ?? (message.status ? undefined : requestFault(message)) };
}

function writtenLength({ headers }: SipMessage): number {
  return headers.reduce((sum, { name, value }) => sum + name.length + value.length + 4, 0);
}

function sizeFault({ startLine, headers }: SipMessage): string | undefined {
  if (headers.length > MAX_HEADERS) return `more than ${MAX_HEADERS} headers`;
  const longest = Math.max(startLine.length, ...headers.map(({ value }) => value.length));
  return longest > MAX_LINE_LENGTH
    ? `a line of more than ${MAX_LINE_LENGTH} characters`
    : undefined;
}

function headerFault(message: Envelope): string | undefined {
  const unclear = SINGLE_HEADERS.find((name) => new Set(headerValues(message, name)).size !== 1);
  if (unclear) return `missing or repeated ${unclear}`;
  const [digits = '', method] = header(message, 'CSeq')?.split(/\s+/) ?? [];
  if (!/^\d+$/.test(digits) || message.sequence > MAX_SEQUENCE) return 'bad CSeq number';
  return method === message.method ? undefined : 'bad CSeq method';
}

function requestFault(request: Envelope): string | undefined {
  if (!REQUEST_LINE.test(request.startLine)) return 'bad request line';
  const required = request.method === 'INVITE' && !tagOf(request, 'To') ? ['Contact'] : [];
  const missing = ['From', 'To', ...required].find((name) => !addressIn(request, name));
  return missing && `no address in ${missing}`;
}
