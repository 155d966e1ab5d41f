import assert from 'node:assert/strict';
import { Core } from 'sip.js';
import { type Endpoint, endpointOf } from '../../../lib/index.js';
import { withoutZone } from '../../../lib/net/endpoint.js';
import { Authenticator } from '../../../lib/sip/authenticator.js';
import { sdpOf } from '../../../lib/sip/body.js';
import { parseChallenges } from '../../../lib/sip/digest.js';
import {
  envelopeOf,
  formatUri,
  formatVia,
  parseNameAddress,
  parseUri,
  parseVia,
  withUri,
} from '../../../lib/sip/fields.js';
import { SipFramer } from '../../../lib/sip/framer.js';
import { encodeMessage, formatMessage, parseMessage } from '../../../lib/sip/message.js';
import { refusal, responseTarget, withSource, withStrictRoute } from '../../../lib/sip/rewrite.js';
import { readMessage } from '../../../lib/sip/validate.js';
import { tryParseTarget } from '../../../plugins/sipjs/call/target.js';
import { incomingRequest, incomingResponse } from '../../../plugins/sipjs/compat/incoming.js';
import { VerbatimUri } from '../../../plugins/sipjs/compat/uri.js';
import { StrangerFilter } from '../../../plugins/sipjs/transport/stranger-filter.js';
import { TransactionLayer } from '../../../plugins/sipjs/transport/transaction-layer.js';
import { VirtualClock } from '../../support/virtual-clock.js';
import {
  assertPrintable,
  LINES,
  PUNCTUATION,
  REFUSED,
  type Target,
  textFormat,
  unlessRefused,
} from '../target.js';
import { OFFER } from './sdp.js';

const PEER = endpointOf({ address: '198.51.100.9', port: 5062 });
const WORDS = `SIP/2.0 INVITE ACK BYE CANCEL Via: v: Contact: Route: To: l: Content-Length: sip: sips:
  ;rport ;received= ;branch= ;tag= ;lr ;gr ;transport=tcp [2001:db8::1] [fe80::1%eth0] %25 \\"`;

const VIA = 'SIP/2.0/UDP 10.0.0.3:5060;branch=z9hG4bK1;rport';
const CONTACT = '"Bob, \\"B\\" <b>" <sip:bob@10.0.0.3:5060;transport=udp>;expires=60';

export const sipMessage = (startLine: string, method: string, more: string[] = [], body = '') =>
  [
    startLine,
    `Via: ${VIA}`,
    'From: <sip:bob@example.org>;tag=1',
    'To: sip:alice@example.org',
    'Call-ID: call@10.0.0.3',
    `CSeq: 1 ${method}`,
    ...more,
    '',
    body,
  ].join('\r\n');

const request = (method: string, more?: string[], body?: string) =>
  sipMessage(`${method} sip:alice@example.org SIP/2.0`, method, more, body);

const MESSAGES = [
  request('INVITE', [`Contact: ${CONTACT}`, 'c: application/sdp', `l: ${OFFER.length}`], OFFER),
  request('BYE', ['v: SIP / 2.0 / UDP [2001:db8::3]\r\n ;branch=z9hG4bK2, SIP/2.0/TCP a.example']),
  request('BYE', ['Route: <sip:sbc@a.example?x=y>, <sip:b.example;lr>']),
  request('OPTIONS', ['Record-Route: <sip:a.example;lr>, <sip:b.example;lr>', 'Subject: Grüße']),
  sipMessage('SIP/2.0 200 OK', 'REGISTER', [`m: ${CONTACT}`, 'Content-Length: 0']),
];

/** No part of a peer's message may start a line of its own in one of ours. */
function assertWellFormed(text: string) {
  const { message, fault } = parseMessage(Buffer.from(text));
  assert(!fault && envelopeOf(message), 'we wrote a message that we cannot read');
  const head = text.slice(0, text.indexOf('\r\n\r\n'));
  assert(!/[^\t\P{Cc}]/u.test(head.replaceAll('\r\n', '')), 'we wrote a control character');
  return message;
}

const sipHeaders: Target = {
  name: 'sip-message',
  share: 25,
  format: textFormat(LINES, WORDS),
  seeds: MESSAGES,
  check(input) {
    const { message, fault } = parseMessage(input);
    const envelope = envelopeOf(message);
    if (!envelope) return `${REFUSED}: ${fault}`;
    if (!fault) {
      const again = parseMessage(encodeMessage(message));
      assert.deepEqual(again.message.headers, message.headers, 'a round trip changes the headers');
    }
    const answer = refusal(withSource(envelope, PEER), '400 Bad Request');
    const via = parseVia(answer.headers[0].value);
    const routed = withStrictRoute(envelope);
    assert(routed.headers.length === envelope.headers.length, 'a strict route loses a header');
    assert(
      routed === envelope || routed.startLine.split(/\s/).length === 3,
      'a route breaks the request line',
    );
    // What is added after an open quote is part of the quotation. Such a request only gets a 400.
    const isStamped = via?.parameters.get('received') === PEER.address;
    assert(isStamped || /["<]/.test(answer.headers[0].value), 'the Via does not name the source');
    assert(!/[\r\n]/.test(answer.headers.map(({ value }) => value).join()), 'a header was added');
    return `${fault} ${Math.min(message.headers.length, 20)} ${!envelope.status} ${!message.body}`;
  },
};

const sipFields: Target = {
  name: 'sip-fields',
  share: 35,
  format: textFormat(PUNCTUATION, WORDS),
  seeds: [VIA, 'SIP/2.0/UDP [2001:db8::3];x="a;b"', CONTACT, 'sips:a:b@Example.org;lr?x=y'],
  check(input) {
    const text = input.toString();
    const via = parseVia(text);
    if (via) {
      const sentBy = { ...via.sentBy, host: withoutZone(via.sentBy.host) };
      assert.deepEqual(parseVia(formatVia(via))?.sentBy, sentBy, 'a round trip changes the Via');
      return `via ${via.parameters.size} ${!sentBy.port}`;
    }
    const { uri, parameters } = parseNameAddress(text);
    if (!uri) return REFUSED;
    assert(parseUri(formatUri(uri))?.host === withoutZone(uri.host), 'a round trip moves the URI');
    const moved = withUri(text, { ...uri, host: PEER.address, port: PEER.port });
    assert(moved.includes(`${PEER.address}:${PEER.port}`), 'the new address is missing');
    return `uri ${uri.parameters.size} ${parameters.size} ${!uri.port} ${!uri.user}`;
  },
};

const sipExchange: Target = {
  name: 'sip-exchange',
  share: 2,
  format: textFormat(LINES, WORDS),
  seeds: MESSAGES,
  check(input) {
    const sent: [string, Endpoint][] = [];
    const delivered: string[] = [];
    const clock = new VirtualClock();
    const flowTo = (remote: Endpoint) => ({
      protocol: 'udp',
      remote,
      send: async (packet: Buffer) => void sent.push([packet.toString('latin1'), remote]),
      replyFlow: (via) => flowTo(responseTarget(via, remote)),
    });
    const exchange = new TransactionLayer({
      clock,
      calls: { has: () => false, awaitsAck: () => false, isRinging: () => false },
      strangers: new StrangerFilter({
        clock,
        provider: { has: () => false, refresh() {} },
        user: 'alice',
        acceptsStrangers: true,
        keepAliveInterval: 15_000,
      }),
      ownEndpoint: async () => PEER,
    });
    exchange.onMessage = (message) => delivered.push(formatMessage(message));
    exchange.receive(input, flowTo(PEER));
    exchange.close();

    assert(sent.length + delivered.length <= 1, 'one packet has several effects');
    for (const [text, to] of sent) {
      assert(to.address === PEER.address, 'the answer goes to a third party');
      assert(text.length <= 2 * input.length + 200, 'the answer amplifies');
      return `${REFUSED}: ${text.split('\r\n', 1)}`;
    }
    return delivered.map((text) => assertWellFormed(text).headers.length).join() || REFUSED;
  },
};

const sipStream: Target = {
  name: 'sip-stream',
  share: 10,
  format: textFormat(LINES, WORDS),
  seeds: [`${MESSAGES[0]}\r\n\r\n${MESSAGES.at(-1)}`, request('INFO', ['l: 20000'], 'x')],
  check(input) {
    const framesOf = (size: number) =>
      unlessRefused(() => {
        const framer = new SipFramer();
        const starts = Array.from({ length: Math.ceil(input.length / size) }, (_, i) => i * size);
        return starts.flatMap((at) => framer.push(input.subarray(at, at + size))).map(String);
      });
    const frames = framesOf(input.length + 1);
    assert.deepEqual(framesOf(7), frames, 'the frames depend on how the stream is split');
    return frames ? `${Math.min(frames.length, 9)} ${frames.includes('oversized')}` : REFUSED;
  },
};

const MULTIPART = `--b\r\nc: application/isup\r\n\r\n\x01\r\n--b\r\nc: application/sdp\r\n\r\n${OFFER}--b--`;
const OWN = new VerbatimUri('sip:alice@example.org');

const sipCall: Target = {
  name: 'sip-call',
  share: 10,
  format: textFormat(PUNCTUATION, `${WORDS} tel: --b multipart/mixed boundary= ?Replaces= %0d%0a`),
  seeds: [
    request('INVITE', [`m: ${CONTACT}`, 'c: multipart/mixed;boundary="b"'], MULTIPART),
    request('REFER', ['r: <sip:*1#;a=b@x.org?Replaces=1%3Bto-tag%3D2>', 'o: refer;id=1']),
    sipMessage('SIP/2.0 302 Moved', 'INVITE', ['m: <tel:+1;ext=2>;q=0.5, sip:b@x.org']),
  ],
  check(input) {
    const { message, fault } = readMessage(input) ?? {};
    if (!message || fault) return REFUSED;
    const parsed = message.status ? incomingResponse(message) : incomingRequest(message, false);
    Core.getBody(parsed);
    const addresses = ['from', 'to', 'contact', 'refer-to'].map((name) => parsed.parseHeader(name));
    const targets = addresses.flatMap((address) => {
      const written = String(address?.uri.clone() ?? '');
      assert(!/\s/.test(written), 'a URI would break a request line');
      return tryParseTarget(written, OWN) ?? [];
    });
    for (const { headers } of targets) assert(!/[\r\n]/.test(headers.join()), 'a header was added');
    return `${targets.length} ${!sdpOf(message)} ${!parsed.body} ${!message.status}`;
  },
};

const sipDigest: Target = {
  name: 'sip-digest',
  share: 10,
  format: textFormat(PUNCTUATION, 'Digest Basic realm= nonce= qop= stale=true -sess SHA-256 \\"'),
  seeds: ['Basic x, Digest realm="a,b", nonce="n", algorithm=SHA-512-256, qop="auth", opaque=o'],
  check(input) {
    const { message } = parseMessage(Buffer.concat([Buffer.from('X\nWWW-Authenticate:'), input]));
    const authenticator = new Authenticator({ username: 'alice', password: 'secret' });
    if (!authenticator.accept(message)) {
      assertPrintable(authenticator.failure ?? '');
      return REFUSED;
    }
    const answers = authenticator.sign({ method: 'INVITE', uri: 'sip:b@x', body: '' });
    for (const { value } of answers) {
      const [{ parameters }, ...more] = parseChallenges([value]);
      const isIntact = more.length === 0 && parameters.get('uri') === 'sip:b@x';
      assert(isIntact && parameters.get('username') === 'alice', "a peer's text became a field");
    }
    return answers.map(({ value }) => /algorithm=.{0,12}/.exec(value)).join();
  },
};

export const SIP_TARGETS = [sipHeaders, sipFields, sipExchange, sipStream, sipCall, sipDigest];
