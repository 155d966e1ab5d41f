import { Core, NameAddrHeader } from 'sip.js';
import { type Envelope, parseUri, requestUriOf } from '../../../lib/sip/fields.js';
import {
  formatMessage,
  header,
  headersNamed,
  parseMessage,
  type Reading,
} from '../../../lib/sip/message.js';

/** Ten times an INVITE with a full offer. Larger datagrams are dropped unread. */
const LARGEST_MESSAGE = 16_384;
/** Above what compact names and lists add to real headers, once those are written out. */
const MOST_SWELLING = 2;
const MOST_HEADERS = 256;
const LONGEST_LINE = 4096;
/** RFC 3261 §8.1.1.5 allows 31 bits, and some peers use all 32. */
const LARGEST_SEQUENCE = 2 ** 32 - 1;

const SINGLE_HEADERS = ['From', 'To', 'Call-ID', 'CSeq'];

const SILENCE = new Core.LoggerFactory();
SILENCE.builtinEnabled = false;

/**
 * Nothing for a packet that gets no answer at all. An answer repeats headers, written out in full,
 * so one whose headers swell, as `v:,,,,` does, would let a forged source flood its victim.
 */
export function readWithinLimits(packet: Buffer): Reading | undefined {
  if (packet.length > LARGEST_MESSAGE) return undefined;
  const reading = parseMessage(packet);
  const writtenOut = Buffer.byteLength(formatMessage({ ...reading.message, body: '' }));
  return writtenOut <= MOST_SWELLING * packet.length ? reading : undefined;
}

/**
 * Why a message must not reach sip.js, if there is a reason. sip.js takes much on trust, and then
 * throws from a timer or a promise, where nothing can catch it.
 */
export function faultOf(message: Envelope): string | undefined {
  return sizeFault(message) ?? transactionFault(message) ?? grammarFault(message);
}

function sizeFault({ startLine, headers }: Envelope): string | undefined {
  if (headers.length > MOST_HEADERS) return `more than ${MOST_HEADERS} headers`;
  const lines = [startLine, ...headers.map(({ value }) => value)];
  if (lines.every(({ length }) => length <= LONGEST_LINE)) return undefined;
  return `a line of more than ${LONGEST_LINE} characters`;
}

function transactionFault(message: Envelope): string | undefined {
  const unclear = SINGLE_HEADERS.find((name) => headersNamed(message, name).length !== 1);
  if (unclear) return `missing or repeated ${unclear}`;
  if (!message.branch) return 'no branch in Via';
  if (!(message.sequence <= LARGEST_SEQUENCE)) return 'bad CSeq number';
  if (header(message, 'CSeq')?.split(/\s+/)[1] !== message.method) return 'bad CSeq method';
  const uri = message.status ? '' : requestUriOf(message);
  return /^sips?:/i.test(uri) && !parseUri(uri) ? 'bad request URI' : undefined;
}

function grammarFault(message: Envelope): string | undefined {
  if (message.body && !header(message, 'Content-Type')) return 'a body without Content-Type';
  try {
    const parsed = Core.Parser.parseMessage(formatMessage(message), SILENCE.getLogger('screen'));
    if (!parsed) return 'bad syntax';
    const contact: unknown = parsed.parseHeader('contact');
    // Some URIs that parse, such as one with `%25` in its user, throw when they are written.
    for (const address of [parsed.from, parsed.to, contact]) String(address);
    Core.getBody(parsed);
    if (!startsDialog(message)) return undefined;
    if (!(contact instanceof NameAddrHeader)) return 'no Contact';
    return (message.status ? parsed.toTag : parsed.fromTag) ? undefined : 'no tag';
  } catch {
    return 'bad syntax';
  }
}

function startsDialog({ method, status = 200 }: Envelope): boolean {
  return method === 'INVITE' && status >= 200 && status < 300;
}
