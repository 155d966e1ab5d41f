import { randomUUID } from 'node:crypto';
import { addressClass, parseAddress } from '../net/address.js';
import { type Endpoint, withoutZone } from '../net/endpoint.js';
import {
  addressIn,
  type Envelope,
  envelopeOf,
  formatHostPort,
  formatVia,
  parseNameAddress,
  parseUri,
  requestUriOf,
  SIP_PORT,
  type SipUri,
  splitNameAddress,
  tagOf,
  type Via,
  withUri,
} from './fields.js';
import { editHeader, type Header, header, headersNamed, type SipMessage } from './message.js';

export const SIP_PROTOCOLS = ['udp', 'tcp', 'tls'] as const;
export type SipProtocol = (typeof SIP_PROTOCOLS)[number];

/** Our end of a flow, as the peer sees it. */
export interface Sender {
  readonly protocol: SipProtocol;
  readonly endpoint: Endpoint;
}

/** The protocol that a URI asks for, if any. */
export function protocolOf({ scheme, parameters }: SipUri): SipProtocol | 'unknown' | undefined {
  const named = parameters.get('transport')?.toLowerCase();
  // RFC 3261 §26.2.2: beside `sips:`, "tcp" is what TLS runs on.
  if (scheme === 'sips') return !named || named === 'tcp' || named === 'tls' ? 'tls' : 'unknown';
  return named ? (SIP_PROTOCOLS.find((protocol) => protocol === named) ?? 'unknown') : undefined;
}

export function isSipsUri(uri: string | undefined): boolean {
  return /^sips:/i.test(uri ?? '');
}

/** RFC 3261 §8.1.1.8 and §12.1.1, for the request and for its responses. */
export function needsSipsContact(request: SipMessage): boolean {
  const hop = addressIn(request, 'Route') ?? addressIn(request, 'Record-Route');
  return isSipsUri(requestUriOf(request)) || isSipsUri(hop);
}

/** A request as it goes on the wire, asking the peer where it really came from. */
export function withOwnVia(request: SipMessage, from: Sender, branch: string): SipMessage {
  const via = formatVia({
    protocol: `SIP/2.0/${from.protocol.toUpperCase()}`,
    sentBy: { host: from.endpoint.address, port: from.endpoint.port },
    parameters: new Map(Object.entries({ branch, rport: '' })),
  });
  // RFC 5923: the peer may send its own requests on this connection.
  return editHeader(request, 'Via', () => (from.protocol === 'udp' ? via : `${via};alias`));
}

/** A Contact's value, pointed at our end of a flow. */
export function contactAt(value: string, { protocol, endpoint }: Sender, isSips: boolean): string {
  const { uri } = parseNameAddress(value);
  // A GRUU (RFC 5627) leads to the registrar, which knows where we are.
  if (!uri || uri.parameters.has('gr')) return value;
  const parameters = new Map(uri.parameters);
  if (protocol !== 'udp' || parameters.has('transport')) parameters.set('transport', protocol);
  const scheme = isSips && protocol === 'tls' ? 'sips' : 'sip';
  return withUri(value, {
    ...uri,
    scheme,
    host: endpoint.address,
    port: endpoint.port,
    parameters,
  });
}

/** sip.js keeps the Contact that a dialog began with, and has one for all peers. */
export function withOwnContact(message: Envelope, from: Sender, isSips: boolean): SipMessage {
  // There the Contact names a binding or another place to try.
  if (message.method === 'REGISTER' || (message.status ?? 0) >= 300) return message;
  return editHeader(message, 'Contact', (value) => contactAt(value, from, isSips));
}

/** RFC 3261 §12.2.1.1: a router without `lr` wants its own URI first, and the target last. */
export function withStrictRoute(request: SipMessage): SipMessage {
  const [first, ...rest] = headersNamed(request, 'Route');
  const { address } = splitNameAddress(first?.value ?? '');
  if (parseUri(address)?.parameters.has('lr') !== false) return request;
  const routes = [...rest, { name: 'Route', value: `<${requestUriOf(request)}>` }];
  const uri = address.replace(/\?[^@]*$/, '').replace(/\s/g, encodeURIComponent);
  return {
    startLine: `${request.startLine.split(/\s/)[0]} ${uri} SIP/2.0`,
    headers: request.headers.flatMap((each) => {
      if (each === first) return routes;
      return rest.includes(each) ? [] : each;
    }),
    body: request.body,
  };
}

/** An OPTIONS that the next hop answers itself. Any answer has our endpoint in its Via. */
export function probeFor({ address, port }: Endpoint): Envelope {
  const uri = `sip:${formatHostPort({ host: address, port })}`;
  const id = randomUUID();
  const headers = Object.entries({
    Via: `SIP/2.0/TCP anonymous.invalid;branch=z9hG4bK${id}`,
    'Max-Forwards': '0',
    From: `<sip:anonymous@anonymous.invalid>;tag=${id.slice(0, 8)}`,
    To: `<${uri}>`,
    'Call-ID': id,
    CSeq: '1 OPTIONS',
  }).map(([name, value]) => ({ name, value }));
  return envelopeOf(bodiless(`OPTIONS ${uri} SIP/2.0`, headers)) as Envelope;
}

/** RFC 3581: a request's Via, with the endpoint that it came from. */
export function withSource(request: Envelope, source: Endpoint): SipMessage {
  const parameters = new Map(request.via.parameters).set('received', withoutZone(source.address));
  if (parameters.has('rport')) parameters.set('rport', String(source.port));
  return editHeader(request, 'Via', () => formatVia({ ...request.via, parameters }));
}

/** RFC 3261 §18.2.2, and the source port also for a peer behind a NAT that forgot `rport`. */
export function responseTarget({ sentBy, parameters }: Via, source: Endpoint): Endpoint {
  // A name without a domain is a container's, whose ports are mapped as a NAT's are.
  const isInside = parseAddress(sentBy.host) || !sentBy.host.includes('.');
  const isTranslated = isInside && sentBy.host !== withoutZone(source.address);
  if (parameters.has('rport') || isTranslated) return source;
  return { ...source, port: sentBy.port ?? SIP_PORT };
}

/** sip.js ignores the redirection of a re-INVITE, and then never sends another. */
export function usableResponse(response: Envelope, request: Envelope): SipMessage {
  const { method, status = 0, startLine } = response;
  const isRedirect = status >= 300 && status < 400 && ['INVITE', 'SUBSCRIBE'].includes(method);
  if (!isRedirect || !tagOf(request, 'To')) return response;
  return { ...response, startLine: `SIP/2.0 488 Not Followed (${startLine.slice(8)})` };
}

export function isGlobal(address: string): boolean {
  return addressClass(address) === 'global';
}

/** RFC 3261 §17.1.1.3: the ACK for a failed INVITE. */
export function ackFor(invite: SipMessage, response: Envelope): SipMessage {
  return bodiless(`ACK ${requestUriOf(invite)} SIP/2.0`, [
    ...headersNamed(invite, 'Via', 'Route', 'Max-Forwards', 'From', 'Call-ID'),
    ...headersNamed(response, 'To'),
    { name: 'CSeq', value: `${response.sequence} ACK` },
  ]);
}

/** The ACK that a BYE implies, for the INVITE with that sequence number. */
export function ackImpliedBy(bye: Envelope, sequence: number): SipMessage {
  return bodiless(`ACK ${requestUriOf(bye)} SIP/2.0`, [
    { name: 'Via', value: `SIP/2.0/UDP implied.invalid;branch=z9hG4bK${randomUUID()}` },
    ...headersNamed(bye, 'From', 'To', 'Call-ID'),
    { name: 'CSeq', value: `${sequence} ACK` },
  ]);
}

/** A response to a request that sip.js does not get to answer. `status` includes the reason. */
export function refusal(request: SipMessage, status: string, ...extra: Header[]): SipMessage {
  const headers = [...headersNamed(request, 'Via', 'From', 'To', 'Call-ID', 'CSeq'), ...extra];
  const response = bodiless(`SIP/2.0 ${status}`, headers);
  if (!header(request, 'To') || tagOf(request, 'To')) return response;
  return editHeader(response, 'To', (to) => `${to};tag=${randomUUID().slice(0, 8)}`);
}

function bodiless(startLine: string, headers: Header[]): SipMessage {
  return { startLine, headers: [...headers, { name: 'Content-Length', value: '0' }], body: '' };
}
