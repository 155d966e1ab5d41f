import { memoize } from '../base/memoize.js';
import { isPort, withoutZone } from '../net/endpoint.js';
import { type HostPort, tryParseHostPort } from '../net/host-port.js';
import { header, headerValues, type SipMessage, splitValue } from './message.js';
import { unquote } from './text.js';

export const SIP_PORT = 5060;

/** Lower-case names. A parameter without a value has the empty string. */
export type Parameters = ReadonlyMap<string, string>;

export interface Via {
  /** Such as `SIP/2.0/UDP`. */
  readonly protocol: string;
  readonly sentBy: HostPort;
  readonly parameters: Parameters;
}

export interface SipUri extends HostPort {
  readonly scheme: string;
  readonly user: string | undefined;
  readonly parameters: Parameters;
}

export function parseParameters(parts: readonly string[]): Parameters {
  const parameters = new Map<string, string>();
  for (const part of parts) {
    const equals = part.includes('=') ? part.indexOf('=') : part.length;
    const name = part.slice(0, equals).trim().toLowerCase();
    if (name) parameters.set(name, part.slice(equals + 1).trim());
  }
  return parameters;
}

/** A value such as `text/plain;charset=utf-8` or `1800;refresher=uac`. */
export function parseValue(text = ''): { value: string; parameters: Parameters } {
  const [value = '', ...parameters] = splitValue(text, ';');
  return { value, parameters: parseParameters(parameters) };
}

function formatParameters(parameters: Parameters): string {
  return [...parameters].map(([name, value]) => `;${name}${value && `=${value}`}`).join('');
}

/** As SIP writes it: IPv6 in brackets, and without the zone, which means nothing to a peer. */
export function formatHostPort({ host, port }: HostPort): string {
  const written = host.includes(':') ? `[${withoutZone(host)}]` : host;
  return port === undefined ? written : `${written}:${port}`;
}

/** Each layer that a message passes asks again, as it does for URIs and tags. */
export const parseVia = memoize((text: string): Via | undefined => {
  const { value, parameters } = parseValue(text);
  const [, transport, address = ''] = /^SIP\s*\/\s*2\.0\s*\/\s*([\w-]+)\s(.*)$/is.exec(value) ?? [];
  const sentBy = parseSentBy(address.trim());
  return sentBy && { protocol: `SIP/2.0/${transport}`, sentBy, parameters };
});

/** Nobody looks this host up, so any name will do, such as a container's that is all digits. */
function parseSentBy(text: string): HostPort | undefined {
  const [, name, digits] = /^([\w.-]+)(?::(\d{1,5}))?$/.exec(text) ?? [];
  if (!name) return tryParseHostPort(text);
  const [host, port] = [name.toLowerCase(), Number(digits)];
  return isPort(port) ? { host, port } : { host };
}

export function formatVia({ protocol, sentBy, parameters }: Via): string {
  return `${protocol} ${formatHostPort(sentBy)}${formatParameters(parameters)}`;
}

export const parseUri = memoize((text: string): SipUri | undefined => {
  const scheme = /^sips?(?=:)/i.exec(text)?.[0].toLowerCase();
  if (!scheme) return undefined;
  const at = text.indexOf('@');
  const [beforeHeaders = ''] = text.slice(Math.max(at, scheme.length) + 1).split('?');
  const [address = '', ...parameters] = beforeHeaders.split(';');
  const hostPort = tryParseHostPort(address);
  const user = at < 0 ? undefined : text.slice(scheme.length + 1, at);
  return hostPort && { scheme, user, ...hostPort, parameters: parseParameters(parameters) };
});

export function formatUri(uri: SipUri): string {
  const user = uri.user === undefined ? '' : `${uri.user}@`;
  return `${uri.scheme}:${user}${formatHostPort(uri)}${formatParameters(uri.parameters)}`;
}

/** A From, To, Contact or Route value: `"Name" <URI>;parameters`, or a bare URI. */
export interface NameAddress {
  /** Without its quotes; empty if there is none. */
  readonly displayName: string;
  /** The URI as it was written, of any scheme. */
  readonly address: string;
  readonly parameters: Parameters;
}

export const splitNameAddress = memoize((value: string): NameAddress => {
  const { name, address, rest } = cutAtUri(value);
  return { displayName: unquote(name.trim()), address, parameters: parseValue(rest).parameters };
});

/** The same, with the URI read if it is one that a request can be sent to. */
export function parseNameAddress(value: string): NameAddress & { uri?: SipUri } {
  const parts = splitNameAddress(value);
  return { ...parts, uri: parseUri(parts.address) };
}

/** Swaps the URI of such a value, and keeps its display name and parameters. */
export function withUri(value: string, uri: SipUri): string {
  const { name, rest } = cutAtUri(value);
  return `${name}<${formatUri(uri)}>${rest}`;
}

/** Peers leave quotes open, nest them, and put separators in names without them. */
function cutAtUri(value: string): { name: string; address: string; rest: string } {
  const quoted = /^"(?:[^"\\]|\\.)*"(?=[^<]*<)/.exec(value)?.[0] ?? '';
  const open = value.indexOf('<', quoted.length);
  if (open >= 0 && !value.endsWith('="', open)) {
    const close = value.includes('>', open) ? value.indexOf('>', open) : value.length;
    const address = value.slice(open + 1, close).trim();
    return { name: value.slice(0, open), address, rest: value.slice(close + 1) };
  }
  // Without brackets the parameters are the header's, but for those of a number before its `@`.
  const [head = ''] = value.split(/"|;\s*tag\s*=/i, 1);
  const semicolon = value.indexOf(';', head.indexOf('@') + 1);
  const end = semicolon < 0 ? value.length : semicolon;
  return { name: '', address: value.slice(0, end).trim(), rest: value.slice(end) };
}

/** The extensions that a Require or Supported header lists. */
export function optionTagsIn(values: string[]): string[] {
  const tags = values.flatMap((value) => value.toLowerCase().split(','));
  return tags.map((tag) => tag.trim()).filter(Boolean);
}

/** Whether a header such as Supported or Allow has this lower-case entry. */
export function lists(message: SipMessage, name: string, entry: string): boolean {
  return optionTagsIn(headerValues(message, name)).includes(entry);
}

/** The URI in the first such header, unless it is empty or a Contact's `*`. */
export function addressIn(message: SipMessage, name: string): string | undefined {
  const { address } = splitNameAddress(header(message, name) ?? '');
  return address === '' || address === '*' ? undefined : address;
}

export function tagOf(message: SipMessage, name: 'From' | 'To'): string | undefined {
  return splitNameAddress(header(message, name) ?? '').parameters.get('tag');
}

/** A message with the fields that tie it to its transaction. */
export interface Envelope extends SipMessage {
  /** The request's method, also in a response. */
  readonly method: string;
  /** None in a request. */
  readonly status: number | undefined;
  readonly via: Via;
  /** Empty from a peer that follows RFC 2543. */
  readonly branch: string;
  readonly callId: string;
  readonly sequence: number;
}

/** None for a message that can be neither matched nor answered. */
export function envelopeOf(message: SipMessage): Envelope | undefined {
  const status = /^SIP\/2\.0\s+([1-6]\d\d)(?:\s|$)/i.exec(message.startLine)?.[1];
  const requested = /^([\w.!%*+`'~-]+)\s/.exec(message.startLine)?.[1];
  const [sequence, answered] = header(message, 'CSeq')?.split(/\s+/) ?? [];
  const method = status ? answered : requested;
  const via = parseVia(header(message, 'Via') ?? '');
  const callId = header(message, 'Call-ID');
  if (!method || !via || !callId) return undefined;
  return {
    startLine: message.startLine,
    headers: message.headers,
    body: message.body,
    method,
    status: status ? Number(status) : undefined,
    via,
    branch: via.parameters.get('branch') ?? '',
    callId,
    sequence: Number(sequence),
  };
}

export function requestUriOf({ startLine }: SipMessage): string {
  return startLine.split(/\s+/)[1] ?? '';
}

/** A response's text, such as `Busy Here`. */
export function reasonOf({ startLine }: SipMessage): string {
  return startLine.replace(/^\S+\s+\d+\s*/, '');
}
