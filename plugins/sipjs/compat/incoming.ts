// sip.js's messages, made from what lib/sip has read. Its own grammar is strict, and slow.
import { Core, Grammar } from 'sip.js';
import { mediaTypeOf, SDP_TYPE, sdpOf } from '../../../lib/sip/body.js';
import { type Envelope, parseValue, reasonOf, requestUriOf } from '../../../lib/sip/fields.js';
import { formatMessage, header } from '../../../lib/sip/message.js';
import { readable } from '../../../lib/sip/text.js';
import { nameAddressOf, VerbatimUri } from './uri.js';

/** Stands for the tag that an RFC 2543 peer leaves out, and that sip.js cannot do without. */
export const NO_TAG = 'stunmux-untagged';

const OFFER_ANSWER_METHODS = ['INVITE', 'ACK', 'PRACK', 'UPDATE'];

/** The headers that sip.js asks for during a call, in the shapes that its grammar gives them. */
const PARSERS = new Map<string, (value: string) => unknown>([
  ...['contact', 'refer-to'].map((name) => [name, nameAddressOf] as const),
  ['content-type', (value) => value],
  ['content-disposition', (value) => ({ type: mediaTypeOf(value) })],
  ['event', parseEvent],
  ['replaces', parseReplaces],
]);

const fromProvider = new WeakSet<object>();
const sources = new WeakMap<object, Envelope>();

/** The message as it came. None for one that sip.js made up, such as a 408. */
export function sourceOf(message: object): Envelope | undefined {
  return sources.get(message);
}

/** Whether a request came from the registrar, the proxy or the account's domain. */
export function isFromProvider(request: object): boolean {
  return fromProvider.has(request);
}

export function incomingRequest(
  source: Envelope,
  isProviders: boolean,
): Core.IncomingRequestMessage {
  const request = fill(new Core.IncomingRequestMessage(), source);
  if (isProviders) fromProvider.add(request);
  request.ruri = new VerbatimUri(requestUriOf(source));
  request.fromTag ||= NO_TAG;
  if (request.hasHeader('refer-to')) request.referTo = request.parseHeader('refer-to');
  // sip.js takes a date, a zero or a very long time for an INVITE that has expired already.
  const isExpiryUsable = /^[1-9]\d{0,5}$/.test(header(source, 'Expires') ?? '');
  if (source.method === 'INVITE' && !isExpiryUsable) delete request.headers.Expires;
  return request;
}

export function incomingResponse(source: Envelope): Core.IncomingResponseMessage {
  const response = fill(new Core.IncomingResponseMessage(), source);
  response.statusCode = source.status;
  // sip.js throws on an empty one.
  response.reasonPhrase = readable(reasonOf(source)) || ' ';
  return response;
}

function fill<Message extends Core.IncomingMessage>(message: Message, source: Envelope): Message {
  sources.set(message, source);
  for (const { name, value } of source.headers) message.addHeader(name, value);
  message.parseHeader = parseHeader;
  message.data = formatMessage(source);
  message.body = source.body;
  message.method = source.method;
  message.callId = source.callId;
  message.cseq = source.sequence;
  message.viaBranch = source.branch;
  message.via = viaOf(source);
  message.from = nameAddressOf(header(source, 'From') ?? '');
  message.to = nameAddressOf(header(source, 'To') ?? '');
  message.fromTag = message.from.getParam('tag') ?? '';
  message.toTag = message.to.getParam('tag') ?? '';
  if (source.body && OFFER_ANSWER_METHODS.includes(source.method)) exposeSdp(message, source);
  // sip.js throws on a body without a type.
  if (message.body && !message.getHeader('content-type'))
    message.setHeader('content-type', 'text/plain');
  return message;
}

/** sip.js knows an offer or answer only as a whole body of exactly `application/sdp`. */
function exposeSdp(message: Core.IncomingMessage, source: Envelope): void {
  const sdp = sdpOf(source);
  const type = mediaTypeOf(header(source, 'Content-Type'));
  const handling = parseValue(header(source, 'Content-Disposition')).parameters.get('handling');
  if (sdp) setSdp(message, sdp);
  else if (!type || type === SDP_TYPE || type.startsWith('multipart/') || handling === 'optional') {
    message.body = '';
  }
}

export function setSdp(message: Core.IncomingMessage, sdp: string): void {
  message.body = sdp;
  message.setHeader('content-type', SDP_TYPE);
  delete message.headers['Content-Disposition'];
}

function parseHeader(this: Core.IncomingMessage, name: string, index = 0): unknown {
  const key = name.toLowerCase();
  if (key === 'from' || key === 'to') return index === 0 ? this[key] : undefined;
  const parse = PARSERS.get(key);
  if (!parse) return Core.IncomingMessage.prototype.parseHeader.call(this, name, index);
  const value = this.getHeaders(name)[index];
  return value ? parse(value) : undefined;
}

function viaOf({ via, branch }: Envelope): Core.IncomingMessage['via'] {
  const { sentBy, parameters } = via;
  return {
    protocol: 'SIP',
    transport: via.protocol.slice('SIP/2.0/'.length),
    host: sentBy.host,
    port: sentBy.port,
    branch,
    received: parameters.get('received'),
    rport: Number(parameters.get('rport')) || undefined,
  } as never;
}

function parseEvent(text: string): object {
  const { value, parameters } = parseValue(text);
  return { event: value.toLowerCase(), params: Object.fromEntries(parameters) };
}

function parseReplaces(text: string): object {
  const { value, parameters } = parseValue(text);
  return {
    call_id: value,
    replaces_to_tag: parameters.get('to-tag') ?? '',
    replaces_from_tag: parameters.get('from-tag') ?? '',
    early_only: parameters.has('early-only'),
  };
}

/** sip.js reads P-Asserted-Identity by calling its grammar itself, while it handles a message. */
export function withoutGrammar(work: () => void): void {
  const { nameAddrHeaderParse } = Grammar;
  Object.assign(Grammar, { nameAddrHeaderParse: nameAddressOf });
  try {
    work();
  } finally {
    Object.assign(Grammar, { nameAddrHeaderParse });
  }
}
