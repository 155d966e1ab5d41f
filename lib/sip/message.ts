import { memoize } from '../base/memoize.js';
import { decodeText, encodeText } from './text.js';

export interface Header {
  readonly name: string;
  readonly value: string;
}

/** A SIP message, split into its lines. A header's value is read only by whoever needs it. */
export interface SipMessage {
  readonly startLine: string;
  /** With full names, and one value each where a transport must tell the values apart. */
  readonly headers: readonly Header[];
  readonly body: string;
}

export interface Reading {
  readonly message: SipMessage;
  /** Why the message cannot be acted on. It then holds the headers that could be read. */
  readonly fault?: string | undefined;
  /** Whether a line was left out, or a control character replaced with a space. */
  readonly isRepaired?: boolean;
}

const FULL_NAMES = new Map(
  Object.entries({
    b: 'Referred-By',
    c: 'Content-Type',
    e: 'Content-Encoding',
    f: 'From',
    i: 'Call-ID',
    k: 'Supported',
    l: 'Content-Length',
    m: 'Contact',
    o: 'Event',
    r: 'Refer-To',
    s: 'Subject',
    t: 'To',
    u: 'Allow-Events',
    v: 'Via',
    x: 'Session-Expires',
    y: 'Identity',
  }),
);

const LIST_HEADERS = new Set(['via', 'route', 'record-route', 'contact']);
const HEADER_NAME = /^[\w.!%*+`'~-]+$/;
/** Any control but a tab could end a line, in the eyes of whoever reads our copy of it. */
const CONTROL = /[^\t\r\n\P{Cc}]|\r(?!\n)/gu;
export const [CR, LF] = [0x0d, 0x0a];
const [BLANK_CRLF, BLANK_LF] = [Buffer.from('\n\r\n'), Buffer.from('\n\n')];

/** Never throws. Accepts bare line feeds, and leaves out a line that is no header. */
export function parseMessage(packet: Buffer): Reading {
  let start = 0;
  while (packet[start] === CR || packet[start] === LF) start++;
  const end = endOfHead(packet, start) ?? packet.length;
  const { message, isRepaired } = parseHead(decodeText(packet.subarray(start, end)));
  const written = header(message, 'Content-Length');
  if (written !== undefined && !fitsBody(written, packet.subarray(end))) {
    return { message, isRepaired, fault: 'Content-Length does not match the body' };
  }
  const body = packet.toString('utf8', end, end + Number(written ?? packet.length));
  return { message: { startLine: message.startLine, headers: message.headers, body }, isRepaired };
}

/** An ALG may shorten the SDP and leave the length. A datagram that was cut ends in mid-line. */
function fitsBody(length: string, body: Buffer): boolean {
  return /^\d{1,9}$/.test(length) && (Number(length) <= body.length || body.at(-1) === LF);
}

/** The offset after the first blank line, if there is one. */
export function endOfHead(bytes: Buffer, from: number): number | undefined {
  const crlf = bytes.indexOf(BLANK_CRLF, from);
  const lf = (crlf < 0 ? bytes : bytes.subarray(0, crlf + 1)).indexOf(BLANK_LF, from);
  if (lf >= 0) return lf + BLANK_LF.length;
  return crlf < 0 ? undefined : crlf + BLANK_CRLF.length;
}

/** Reads a start line and headers. */
export function parseHead(text: string): Reading {
  const clean = text.replace(CONTROL, ' ');
  const unfolded = /\n[ \t]/.test(clean) ? clean.replace(/\r?\n(?=[ \t])/g, '') : clean;
  const [startLine = '', ...lines] = unfolded.trimEnd().split('\n');
  const headers: Header[] = [];
  let isRepaired = clean !== text;
  for (const line of lines) isRepaired = !addHeader(headers, line) || isRepaired;
  return { message: { startLine: startLine.trimEnd(), headers, body: '' }, isRepaired };
}

/** Every message has much the same names. */
const readName = memoize((text: string) => {
  const name = fullName(text.trimEnd());
  const key = name.toLowerCase();
  return { name, key, isList: LIST_HEADERS.has(key), isValid: HEADER_NAME.test(name) };
});

function addHeader(headers: Header[], line: string): boolean {
  const colon = line.indexOf(':');
  const { name, key, isList, isValid } = readName(line.slice(0, colon));
  if (colon < 0 || !isValid) return false;
  const value = line.slice(colon + 1).trim();
  if (!isList || (!value.includes(',') && value)) headers.push({ name, value });
  else {
    // A response must repeat every Via, but an empty route or Contact is none.
    const values = splitValue(value, ',').filter((each) => each || key === 'via');
    for (const each of values) headers.push({ name, value: each });
  }
  return true;
}

/** `From` for `f`. Other names stay as they are. */
export function fullName(name: string): string {
  return name.length === 1 ? (FULL_NAMES.get(name.toLowerCase()) ?? name) : name;
}

/** Splits at each `separator` that is outside quotes and angle brackets. */
export function splitValue(text: string, separator: ',' | ';'): string[] {
  if (!/["<]/.test(text)) return text.split(separator).map((part) => part.trim());
  const parts: string[] = [];
  let start = 0;
  let closer = '';
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (closer === '"' && character === '\\') index++;
    else if (character === closer) closer = '';
    else if (closer) continue;
    else if (character === '"') closer = '"';
    else if (character === '<') closer = '>';
    else if (character === separator) {
      parts.push(text.slice(start, index).trim());
      start = index + 1;
    }
  }
  return [...parts, text.slice(start).trim()];
}

export function formatMessage({ startLine, headers, body }: SipMessage): string {
  let text = `${startLine}\r\n`;
  for (const { name, value } of headers) text += `${name}: ${value}\r\n`;
  return `${text}\r\n${body}`;
}

/** For the wire. Bytes of a header that were not UTF-8 go out as they came. */
export function encodeMessage(message: SipMessage): Buffer {
  return encodeText(formatMessage(message));
}

/** Where the next header of that name is, or -1. The layers of a call ask a hundred times. */
function indexOf(headers: readonly Header[], wanted: string, from = 0): number {
  for (let index = from; index < headers.length; index++) {
    const name = headers[index]?.name;
    if (name?.length !== wanted.length) continue;
    if (name === wanted || name.toLowerCase() === wanted.toLowerCase()) return index;
  }
  return -1;
}

export function header({ headers }: SipMessage, name: string): string | undefined {
  const index = indexOf(headers, name);
  return index < 0 ? undefined : headers[index]?.value;
}

export function headersNamed({ headers }: SipMessage, ...names: string[]): Header[] {
  const found: Header[] = [];
  for (const name of names) {
    for (let at = indexOf(headers, name); at >= 0; at = indexOf(headers, name, at + 1)) {
      found.push(headers[at] as Header);
    }
  }
  return found;
}

export function headerValues(message: SipMessage, name: string): string[] {
  return headersNamed(message, name).map(({ value }) => value);
}

/** A copy that has these headers, in place of any others with their names. */
export function withHeaders<Message extends SipMessage>(
  message: Message,
  values: Readonly<Record<string, string>>,
): Message {
  const added = Object.entries(values).map(([name, value]) => ({ name, value }));
  const kept = message.headers.filter(({ name }) => indexOf(added, name) < 0);
  return { ...message, headers: [...kept, ...added] };
}

/** A copy in which the first header of that name, if there is one, has been edited. */
export function editHeader<Message extends SipMessage>(
  message: Message,
  name: string,
  edit: (value: string) => string,
): Message {
  const index = indexOf(message.headers, name);
  const old = message.headers[index];
  const value = old && edit(old.value);
  if (!old || value === undefined || value === old.value) return message;
  return { ...message, headers: message.headers.with(index, { name: old.name, value }) };
}
