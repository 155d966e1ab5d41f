import assert from 'node:assert/strict';
import {
  decode,
  type Endpoint,
  encode,
  endpointOf,
  isStun,
  mappedEndpoint,
  type StunMessage,
  sameEndpoint,
  verifyIntegrity,
} from '../../../lib/index.js';
import { isHostAddress } from '../../../lib/net/address.js';
import { Attachment, type AttachmentOptions } from '../../../lib/stun/attachment.js';
import { Nonces } from '../../../lib/stun/auth/nonces.js';
import { Responder } from '../../../lib/stun/responder.js';
import { World } from '../../support/world.js';
import { asRefusal, REFUSED, type Target } from '../target.js';
import {
  LONG_TERM,
  NEIGHBOURS,
  PASSWORD,
  REQUESTS,
  RESPONSES,
  SHORT_TERM,
  STUN,
} from './stun-seeds.js';

const { platform, clock } = new World();
const PEER = endpointOf({ address: '198.51.100.9', port: 5004 });
const PEER_V6 = endpointOf({ address: '2001:db8::9', port: 5004 });
const getPassword = (username: string) => ({ alice: PASSWORD })[username];

/** Four IPv6 addresses, SOFTWARE, MESSAGE-INTEGRITY and FINGERPRINT. */
const MAX_ADDED_BYTES = 160;

function attached(options: AttachmentOptions, send: (packet: Buffer, to: Endpoint) => void) {
  return new Attachment(
    { family: 'IPv4', local: undefined, send, release() {} },
    options,
    platform,
  );
}

function messageIn(packet: Buffer) {
  const result = decode(packet);
  return result.ok ? result.message : undefined;
}

function checkAnswer(request: Buffer, answer: Buffer, from: Endpoint, to: Endpoint) {
  const message = messageIn(answer);
  assert(message, 'the answer is malformed');
  assert(to.address === from.address && to.port > 0, 'the answer goes to a third party');
  assert(answer.subarray(4, 20).equals(request.subarray(4, 20)), 'the answer has another ID');
  assert(answer.length <= request.length + MAX_ADDED_BYTES, 'the answer amplifies');
  const mapped = mappedEndpoint(message);
  assert(message.class === 'error' || (mapped && sameEndpoint(mapped, from)), 'wrong endpoint');
  return message;
}

const outcomeOf = ({ attributes }: StunMessage) =>
  `${attributes.errorCode?.code} ${Object.keys(attributes)}`;

const sent: [Buffer, Endpoint][] = [];
const [open, guarded] = [{}, { getPassword }].map((options) =>
  attached(options, (packet, to) => sent.push([packet, to])),
);

const stunHandle: Target = {
  name: 'stun-handle',
  share: 235,
  format: STUN,
  seeds: [...REQUESTS, ...RESPONSES.slice(0, 3), ...NEIGHBOURS],
  check(input, dice) {
    const stun = dice.pick([open, guarded]);
    const from = dice.oneIn(20) ? { ...PEER, port: 0 } : PEER;
    const packet = Buffer.from(input);
    sent.length = 0;
    const isTaken = stun.handle(packet, from);
    assert(packet.equals(input), 'the packet was changed');
    assert(isTaken === isStun(input), 'handle and isStun disagree');
    assert(!isTaken || input[0] < 4, 'a packet of another protocol was taken');

    const isDue = from.port > 0 && messageIn(input)?.class === 'request';
    assert(sent.length === Number(isDue), 'a request gets one answer, and all else none');
    if (!isDue) return REFUSED;
    const [[answer, to]] = sent;
    assert(to.port === from.port, 'a shared socket answers to another port');
    const message = checkAnswer(input, answer, from, to);
    const isAllowed = stun === open || verifyIntegrity(input, SHORT_TERM);
    assert(isAllowed || message.class === 'error', 'an unsigned request was served');
    return outcomeOf(message);
  },
};

const nonceSecret = 'secret';
const nonces = new Nonces(clock, nonceSecret);
const RESPONDERS = [
  { responder: new Responder({ software: 'stunmux' }, clock) },
  { responder: new Responder({ getPassword }, clock), credentials: SHORT_TERM },
  {
    responder: new Responder({ getPassword, realm: LONG_TERM.realm, nonceSecret }, clock),
    credentials: LONG_TERM,
  },
];

const stunResponder: Target = {
  name: 'stun-responder',
  share: 70,
  format: STUN,
  seeds: [...REQUESTS, ...RESPONSES.slice(0, 1)],
  check(input, dice) {
    const given = messageIn(input);
    if (given?.class !== 'request' || input.length > 20_000) return REFUSED;
    const { responder, credentials } = dice.pick(RESPONDERS);
    const from = dice.pick([PEER, PEER_V6]);
    const site = { origin: () => from, other: from, isDatagram: !dice.oneIn(4) };

    // Mutation breaks a signature, so some requests are signed anew, to reach what lies behind it.
    let packet = input;
    if (credentials && dice.oneIn(2)) {
      const user = { username: 'alice', realm: LONG_TERM.realm, nonce: nonces.issue(from.address) };
      packet = encode({ ...given, attributes: { ...given.attributes, ...user } }, { credentials });
    }
    const answer = responder.answer(messageIn(packet) ?? given, packet, from, site);
    const message = checkAnswer(packet, answer.packet, from, answer.to);
    if (credentials && message.class === 'success') {
      assert(verifyIntegrity(packet, credentials), 'an unsigned request was served');
    }
    return outcomeOf(message);
  },
};

/** Five requests to each of four servers. */
const MAX_REQUESTS = 20;

const stunClient: Target = {
  name: 'stun-client',
  share: 5,
  format: STUN,
  seeds: RESPONSES,
  async check(input, dice) {
    let requests = 0;
    const stun = attached({}, (request, to) => {
      if (messageIn(request)?.class !== 'request') return;
      const answer = Buffer.from(input);
      request.copy(answer, 4, 4, 20);
      if (++requests <= MAX_REQUESTS) queueMicrotask(() => stun.handle(answer, to));
    });
    const credentials = dice.pick([
      undefined,
      { username: 'alice', password: PASSWORD },
      LONG_TERM,
    ]);
    const asking = stun.request(PEER, { credentials, maxTries: 1 });
    const result = await clock.run(asking).catch(asRefusal);
    assert(requests <= MAX_REQUESTS, 'the server can make us ask without end');
    assert(clock.pendingTimers === 0, 'a timer is left');
    if (result instanceof Error) return `${REFUSED} ${requests} ${result.message.slice(-12)}`;
    const { address, port, family } = result.mapped;
    assert(family === 'IPv4' && port > 0 && isHostAddress(address), 'nonsense was accepted');
    assert(credentials?.realm !== undefined || !credentials, 'an unsigned answer was accepted');
    return outcomeOf(result.response);
  },
};

export const STUN_TARGETS = [stunHandle, stunResponder, stunClient];
