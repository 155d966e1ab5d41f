import { randomUUID } from 'node:crypto';
import { addressClass, parseAddress } from '../net/address.js';
import { type Endpoint, withoutZone } from '../net/endpoint.js';
import {
  type Envelope,
  formatVia,
  parseNameAddress,
  requestUriOf,
  SIP_PORT,
  tagOf,
  type Via,
  withUri,
} from './fields.js';
import { editHeader, type Header, header, headersNamed, type SipMessage } from './message.js';

/** A request as it goes on the wire: from `own`, and asking the peer where it really came from. */
export function withOwnVia(request: SipMessage, own: Endpoint, branch: string): SipMessage {
  const via = formatVia({
    protocol: 'SIP/2.0/UDP',
    sentBy: { host: own.address, port: own.port },
    parameters: new Map(Object.entries({ branch, rport: '' })),
  });
  return editHeader(request, 'Via', () => via);
}

/** sip.js keeps the Contact that a dialog began with, and has one for all peers. */
export function withOwnContact(message: Envelope, own: Endpoint): SipMessage {
  // There the Contact names a binding or another place to try.
  if (message.method === 'REGISTER' || (message.status ?? 0) >= 300) return message;
  return editHeader(message, 'Contact', (value) => {
    const { uri } = parseNameAddress(value);
    // A GRUU (RFC 5627) leads to the registrar, which knows where we are.
    if (!uri || uri.parameters.has('gr')) return value;
    return withUri(value, { ...uri, host: own.address, port: own.port });
  });
}

/** RFC 3581: a request's Via, with the endpoint that it came from. */
export function withSource(request: Envelope, source: Endpoint): SipMessage {
  const parameters = new Map(request.via.parameters).set('received', withoutZone(source.address));
  if (parameters.has('rport')) parameters.set('rport', String(source.port));
  return editHeader(request, 'Via', () => formatVia({ ...request.via, parameters }));
}

/** RFC 3261 §18.2.2, and the source port also for a peer behind a NAT that forgot `rport`. */
export function responseTarget({ sentBy, parameters }: Via, source: Endpoint): Endpoint {
  const isTranslated = parseAddress(sentBy.host) && sentBy.host !== withoutZone(source.address);
  if (parameters.has('rport') || isTranslated) return source;
  return { ...source, port: sentBy.port ?? SIP_PORT };
}

/**
 * A peer with no proxy in between is reached where its message came from, if its Contact is on the
 * other side of a NAT: a private one from the internet, or a public one from our own LAN.
 */
export function withReachableContact(message: SipMessage, source: Endpoint): SipMessage {
  if (headersNamed(message, 'Via', 'Record-Route').length > 1) return message;
  return editHeader(message, 'Contact', (value) => {
    const { uri } = parseNameAddress(value);
    if (!uri || !parseAddress(uri.host) || isGlobal(uri.host) === isGlobal(source.address)) {
      return value;
    }
    return withUri(value, { ...uri, host: source.address, port: source.port });
  });
}

/** A response from `server`, made fit for sip.js to act on. */
export function usableResponse(
  response: Envelope,
  request: Envelope,
  server: Endpoint,
): SipMessage {
  const { method, status = 0, startLine } = response;
  if (method !== 'INVITE' && method !== 'SUBSCRIBE') return response;
  if (tagOf(request, 'To')) {
    // sip.js ignores the redirection of a re-INVITE, and then never sends another.
    if (status < 300 || status >= 400) return response;
    return { ...response, startLine: `SIP/2.0 488 Not Followed (${startLine.slice(8)})` };
  }
  // A response does not show whether a proxy passed it on. One on our LAN may well pass on a
  // public Contact that is right, but a private one from the internet leads nowhere.
  return status < 300 && isGlobal(server.address)
    ? withReachableContact(response, server)
    : response;
}

export function isGlobal(address: string): boolean {
  return addressClass(address) === 'global';
}

/** RFC 3261 §17.1.1.3: the ACK for a failed INVITE. */
export function ackFor(invite: Envelope, response: SipMessage): SipMessage {
  return bodiless(`ACK ${requestUriOf(invite)} SIP/2.0`, [
    ...headersNamed(invite, 'Via', 'Route', 'Max-Forwards', 'From', 'Call-ID'),
    ...headersNamed(response, 'To'),
    { name: 'CSeq', value: `${invite.sequence} ACK` },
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
