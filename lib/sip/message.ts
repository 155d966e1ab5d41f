export interface Header {
  readonly name: string;
  readonly value: string;
}

/** A SIP message, split just far enough to route and rewrite it. The rest is for sip.js to read. */
export interface SipMessage {
  readonly startLine: string;
  /** With full names, and one value each where a transport must tell the values apart. */
  readonly headers: readonly Header[];
  readonly body: string;
}

export interface Reading {
  readonly message: SipMessage;
  /** What is wrong with the framing. The message then holds the headers that could be read. */
  readonly fault?: string | undefined;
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
  }),
);

const LIST_HEADERS = new Set(['via', 'route', 'record-route', 'contact']);
const HEADER_NAME = /^[\w.!%*+`'~-]+$/;
/** Any control but a tab could end a line, in the eyes of whoever reads our copy of it. */
const CONTROL = /[^\t\P{Cc}]/u;

export function parseMessage(packet: Buffer): Reading {
  const { head, rest } = splitAtBlankLine(packet);
  const [startLine = '', ...lines] = head.split(/\r?\n(?![ \t])/);
  const fields = lines.map(parseHeader);
  const headers = fields.flatMap((field) => field ?? []);
  const framed = { startLine, headers, body: '' };
  if (!rest) return { message: framed, fault: 'no blank line after the headers' };
  if (fields.includes(undefined)) return { message: framed, fault: 'malformed header line' };

  const length = header(framed, 'Content-Length') ?? String(rest.length);
  if (!/^\d+$/.test(length) || Number(length) > rest.length) {
    return { message: framed, fault: 'Content-Length does not match the body' };
  }
  return { message: { ...framed, body: rest.toString('utf8', 0, Number(length)) } };
}

function splitAtBlankLine(packet: Buffer): { head: string; rest?: Buffer } {
  // In Latin-1 an index is a byte offset, which is what Content-Length counts.
  const text = packet.toString('latin1');
  const start = Math.max(text.search(/[^\r\n]/), 0);
  const blank = /\r?\n\r?\n/.exec(text.slice(start));
  if (!blank) return { head: packet.toString('utf8', start).trimEnd() };
  const end = start + blank.index;
  return {
    head: packet.toString('utf8', start, end),
    rest: packet.subarray(end + blank[0].length),
  };
}

function parseHeader(foldedLine: string): Header[] | undefined {
  const line = foldedLine.replace(/\r?\n/g, '');
  const colon = line.indexOf(':');
  const written = line.slice(0, colon).trimEnd();
  if (colon < 0 || !HEADER_NAME.test(written) || CONTROL.test(line)) return undefined;
  const name = FULL_NAMES.get(written.toLowerCase()) ?? written;
  const value = line.slice(colon + 1).trim();
  const values = LIST_HEADERS.has(name.toLowerCase()) ? splitValue(value, ',') : [value];
  return values.map((value) => ({ name, value }));
}

/** Splits at each `separator` that is outside quotes and angle brackets. */
export function splitValue(text: string, separator: ',' | ';'): string[] {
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
  return [startLine, ...headers.map(({ name, value }) => `${name}: ${value}`), '', body].join(
    '\r\n',
  );
}

function isNamed(name: string): (header: Header) => boolean {
  const wanted = name.toLowerCase();
  return (header) => header.name.toLowerCase() === wanted;
}

export function header(message: SipMessage, name: string): string | undefined {
  return message.headers.find(isNamed(name))?.value;
}

export function headersNamed(message: SipMessage, ...names: string[]): Header[] {
  return names.flatMap((name) => message.headers.filter(isNamed(name)));
}

/** A copy in which the first header of that name, if there is one, has been edited. */
export function editHeader(
  message: SipMessage,
  name: string,
  edit: (value: string) => string,
): SipMessage {
  const index = message.headers.findIndex(isNamed(name));
  const old = message.headers[index];
  if (!old) return message;
  return { ...message, headers: message.headers.with(index, { ...old, value: edit(old.value) }) };
}
