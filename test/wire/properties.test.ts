import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ATTRIBUTES, TRAILER_TYPES } from '../../lib/wire/attributes.js';
import { Framer } from '../../lib/wire/framing.js';
import { decode, describeMessage, encode, isStun, verifyIntegrity } from '../../lib/wire/index.js';
import { World } from '../support/world.js';
import { damagedPacket, mediaPacket, message, VALUES } from './arbitraries.js';

const holds = (property, numRuns = 300) => fc.assert(property, { seed: 5389, numRuns });

test('the properties cover every row of the table', () => {
  const rows = Object.entries(ATTRIBUTES).filter(([, { type }]) => !TRAILER_TYPES.includes(type));
  expect(Object.keys(VALUES).sort()).toEqual(rows.map(([key]) => key).sort());
});

test('a message comes back as it went', () => {
  holds(
    fc.property(message, (sent) => {
      expect(decode(encode(sent))).toEqual({ ok: true, message: sent });
    }),
  );
});

test('a signature holds, and no longer after any signed bit changes', () => {
  const signing = fc.record({
    credentials: fc.record(
      { username: fc.string(), password: fc.string(), realm: fc.string() },
      { requiredKeys: ['username', 'password'] },
    ),
    integrity: fc.constantFrom('sha1', 'sha256'),
    fingerprint: fc.boolean(),
  });
  holds(
    fc.property(message, signing, fc.nat(), (sent, options, bit) => {
      const packet = encode(sent, options);
      expect(decode(packet).ok).toBe(true);
      expect(verifyIntegrity(packet, options.credentials)).toBe(true);
      // From the cookie on: the length is signed in another form.
      packet[4 + ((bit >> 3) % (packet.length - (options.fingerprint ? 12 : 4)))] ^= 1 << (bit & 7);
      expect(verifyIntegrity(packet, options.credentials)).toBe(false);
    }),
  );
});

test('no input makes decode or handle throw', () => {
  const world = new World();
  const attachments = [
    world.attach({ reciprocate: true }),
    world.attach({ getPassword: () => 'word' }),
    world.attach({ getPassword: () => 'word', realm: 'realm' }),
  ];
  holds(
    fc.property(damagedPacket, (packet) => {
      const result = decode(packet);
      expect(result.ok ? describeMessage(result.message).type : result.reason).toMatch(/\w/);
      for (const stun of attachments) {
        expect(stun.handle(packet, { address: '192.0.2.9', port: 9 })).toBe(isStun(packet));
      }
    }),
    1500,
  );
  for (const { stats } of attachments) {
    expect(Math.min(stats.responsesSent, stats.dropped)).toBeGreaterThan(10);
  }
});

test('no RTP or RTCP packet is taken for STUN', () => {
  holds(
    fc.property(mediaPacket, (packet) => !isStun(packet)),
    1000,
  );
});

test('a stream gives the same packets wherever it is cut', () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });
  holds(
    fc.property(fc.array(message, { maxLength: 4 }), cuts, (messages, sizes) => {
      const packets = messages.map((sent) => encode(sent));
      const stream = Buffer.concat(packets);
      const framer = new Framer();
      const found = [];
      for (let at = 0, i = 0; at < stream.length; at += sizes[i++ % sizes.length]) {
        found.push(...framer.push(stream.subarray(at, at + sizes[i % sizes.length])).packets);
      }
      expect(Buffer.concat(found).equals(stream)).toBe(true);
      expect(found.map(({ length }) => length)).toEqual(packets.map(({ length }) => length));
    }),
    100,
  );
});
