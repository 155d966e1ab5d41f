import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import {
  decode,
  describeMessage,
  encode,
  isStun,
  type StunMessage,
  verifyIntegrity,
} from '../../../lib/index.js';
import { Framer } from '../../../lib/wire/framing.js';
import { isClassic } from '../../../lib/wire/message.js';
import { assertPrintable, REFUSED, type Target } from '../target.js';
import { NEIGHBOURS, REQUESTS, RESPONSES, SHORT_TERM, STUN } from './stun-seeds.js';

const MESSAGES = [...REQUESTS, ...RESPONSES];

/** What a message says, without signature and FINGERPRINT, which hold only for their bytes. */
function contentOf(packet: Buffer) {
  const result = decode(packet);
  assert(result.ok, 'what was encoded cannot be decoded');
  return unsigned(result.message);
}

function unsigned(message: StunMessage): StunMessage {
  const { messageIntegrity, messageIntegritySha256, fingerprint, ...attributes } =
    message.attributes;
  return { ...message, attributes };
}

const SIGNED = MESSAGES.filter((seed) => verifyIntegrity(seed, SHORT_TERM)).map(contentOf);

const stunDecode: Target = {
  name: 'stun-decode',
  share: 120,
  format: STUN,
  seeds: [...MESSAGES, ...NEIGHBOURS],
  check(input) {
    const packet = Buffer.from(input);
    const result = decode(packet);
    const isSigned = verifyIntegrity(packet, SHORT_TERM);
    assert(packet.equals(input), 'the packet was changed');
    if (!result.ok) return `${REFUSED}: ${result.reason.replace(/\d/g, '')}`;
    assert(isStun(packet), 'decode takes what isStun does not');

    // The host may reuse the memory at once.
    packet.fill(0xee);
    const content = unsigned(result.message);
    const isGenuine = () => SIGNED.some((signed) => isDeepStrictEqual(signed, content));
    assert(!isSigned || isGenuine(), 'a changed message passes for signed');
    const { type, attributes } = describeMessage(result.message);
    assertPrintable(Object.values(attributes).join());

    // A classic message counts padding as part of a value. Bad UTF-8 grows threefold.
    if (!isClassic(content) && input.length < 20_000) {
      assert.deepEqual(contentOf(encode(content)), content, 'a round trip changes the message');
    }
    return `${type.slice(-8)} ${Object.keys(content.attributes).sort()}`;
  },
};

const COOKIE = '\x21\x12\xa4\x42';
const BEFORE_HEADER = new RegExp(`(?=.{4}${COOKIE})`, 's');

function framesOf(stream: Buffer, limit: number, nextChunk: () => number) {
  const framer = new Framer(limit);
  const packets: Buffer[] = [];
  let fault: string | undefined;
  for (let at = 0, size = 0; at < stream.length && !fault; at += size) {
    size = nextChunk();
    const frames = framer.push(stream.subarray(at, at + size));
    packets.push(...frames.packets);
    fault = frames.fault;
  }
  return { lengths: packets.map(({ length }) => length), bytes: Buffer.concat(packets), fault };
}

const tcpFraming: Target = {
  name: 'tcp-framing',
  share: 70,
  format: {
    split: (input) => input.split(BEFORE_HEADER),
    join: (parts) => parts.join(''),
  },
  seeds: [0, 4, 8, 12, 16].map((at) => Buffer.concat(MESSAGES.slice(at, at + 3))),
  check(input, dice) {
    const limit = dice.pick([100, 4096, 65_555]);
    const largestChunk = dice.pick([8, 40, 300]);
    const whole = framesOf(input, limit, () => input.length);
    const { lengths, bytes, fault } = framesOf(input, limit, () => dice.below(largestChunk));
    assert(`${lengths} ${fault}` === `${whole.lengths} ${whole.fault}`, 'the chunks matter');
    assert(bytes.equals(input.subarray(0, bytes.length)), 'bytes were lost or changed');
    assert(!lengths.some((length) => length > limit), 'a packet is over the limit');
    const rest = input.subarray(bytes.length);
    const isPartial = rest.length < 20 || rest.length < 20 + rest.readUInt16BE(2);
    assert(fault || isPartial, 'a whole packet was held back');
    return lengths.length > 0 ? `${Math.min(lengths.length, 20)} ${fault}` : REFUSED;
  },
};

export const WIRE_TARGETS = [stunDecode, tcpFraming];
