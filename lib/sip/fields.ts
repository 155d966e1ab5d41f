import { type HostPort, parseHostPort } from '../net/host-port.js';
import { header, type SipMessage, splitValue } from './message.js';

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

function parseParameters(parts: string[]): Parameters {
  return new Map(
    parts.map((part) => {
      const [name = '', ...value] = part.split('=');
      return [name.trim().toLowerCase(), value.join('=').trim()];
    }),
  );
}

function formatParameters(parameters: Parameters): string {
  return [...parameters].map(([name, value]) => `;${name}${value && `=${value}`}`).join('');
}

export function tryParseHostPort(text: string): HostPort | undefined {
  try {
    return parseHostPort(text);
  } catch {
    return undefined;
  }
}

/** As SIP writes it: IPv6 in brackets, and without the zone, which means nothing to a peer. */
export function formatHostPort({ host, port }: HostPort): string {
  const written = host.includes(':') ? `[${withoutZone(host)}]` : host;
  return port === undefined ? written : `${written}:${port}`;
}

export function withoutZone(address: string): string {
  return address.replace(/%.*/, '');
}

export function parseVia(value: string): Via | undefined {
  const [hop = '', ...parameters] = splitValue(value, ';');
  const [, transport, address = ''] = /^SIP\s*\/\s*2\.0\s*\/\s*(\w+)\s(.*)$/is.exec(hop) ?? [];
  const sentBy = tryParseHostPort(address);
  if (!sentBy) return undefined;
  return { protocol: `SIP/2.0/${transport}`, sentBy, parameters: parseParameters(parameters) };
}

export function formatVia({ protocol, sentBy, parameters }: Via): string {
  return `${protocol} ${formatHostPort(sentBy)}${formatParameters(parameters)}`;
}

export function parseUri(text: string): SipUri | undefined {
  const scheme = /^sips?(?=:)/i.exec(text)?.[0].toLowerCase();
  if (!scheme) return undefined;
  const at = text.indexOf('@');
  const [beforeHeaders = ''] = text.slice(Math.max(at, scheme.length) + 1).split('?');
  const [address = '', ...parameters] = beforeHeaders.split(';');
  const hostPort = tryParseHostPort(address);
  const user = at < 0 ? undefined : text.slice(scheme.length + 1, at);
  return hostPort && { scheme, user, ...hostPort, parameters: parseParameters(parameters) };
}

export function formatUri(uri: SipUri): string {
  const user = uri.user === undefined ? '' : `${uri.user}@`;
  return `${uri.scheme}:${user}${formatHostPort(uri)}${formatParameters(uri.parameters)}`;
}

/** A From, To, Contact or Route value: `"Name" <URI>;parameters`, or a bare URI. */
export function parseNameAddress(value: string): { uri?: SipUri; parameters: Parameters } {
  const [address = '', ...parameters] = splitValue(value, ';');
  const uri = address.endsWith('>') ? address.slice(address.lastIndexOf('<') + 1, -1) : address;
  return { uri: parseUri(uri), parameters: parseParameters(parameters) };
}

/** Swaps the URI of such a value, and keeps its display name and parameters. */
export function withUri(value: string, uri: SipUri): string {
  const [address = '', ...parameters] = splitValue(value, ';');
  const name = address.slice(0, Math.max(address.lastIndexOf('<'), 0));
  return [`${name}<${formatUri(uri)}>`, ...parameters].join(';');
}

/** The extensions that a Require or Supported header lists. */
export function optionTagsIn(values: string[]): string[] {
  const tags = values.flatMap((value) => value.toLowerCase().split(','));
  return tags.map((tag) => tag.trim()).filter(Boolean);
}

export function tagOf(message: SipMessage, name: 'From' | 'To'): string | undefined {
  return parseNameAddress(header(message, name) ?? '').parameters.get('tag');
}

/** A message with the fields that tie it to its transaction. */
export interface Envelope extends SipMessage {
  /** The request's method, also in a response. */
  readonly method: string;
  /** None in a request. */
  readonly status: number | undefined;
  readonly via: Via;
  readonly branch: string;
  readonly callId: string;
  readonly sequence: number;
}

/** None for a message that can be neither matched nor answered. */
export function envelopeOf(message: SipMessage): Envelope | undefined {
  const status = /^SIP\/2\.0 ([1-6]\d\d)(?: |$)/i.exec(message.startLine)?.[1];
  const requested = /^([\w.!%*+`'~-]+) /.exec(message.startLine)?.[1];
  const [sequence, answered] = header(message, 'CSeq')?.split(/\s+/) ?? [];
  const method = status ? answered : requested;
  const via = parseVia(header(message, 'Via') ?? '');
  const callId = header(message, 'Call-ID');
  if (!method || !via || !callId) return undefined;
  return {
    ...message,
    method,
    status: status ? Number(status) : undefined,
    via,
    branch: via.parameters.get('branch') ?? '',
    callId,
    sequence: Number(sequence),
  };
}

export function requestUriOf({ startLine }: SipMessage): string {
  return startLine.split(' ')[1] ?? '';
}
