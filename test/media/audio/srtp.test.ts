import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { SrtpContext } from '../../../lib/rtp/srtp/context.js';
import { readCryptoAttributes } from '../../../lib/rtp/srtp/crypto-attribute.js';
import { MasterKey, SRTP_SUITES } from '../../../lib/rtp/srtp/master-key.js';
import { rtpPacket } from '../../rtp/packets.js';
import { collect, numberedFrames, startCall, twoSides } from './call.js';

const required = { srtp: 'required' as const };
const keysIn = (sdp: string) => sdp.match(/(?<=inline:)\S+/g) ?? [];
const senderFor = (sdp: string) =>
  new SrtpContext(readCryptoAttributes(sdp.split('\r\na='))[0].key);
const newKey = () => MasterKey.random(SRTP_SUITES[0]).toBase64();
const SECRET = rtpPacket({ sequence: 1 }, Buffer.from('a secret in the audio'));

test.each([
  ['off', 'off', false],
  ['off', 'optional', false],
  ['off', 'required', 'has no SRTP key, and srtp is "required"'],
  ['optional', 'off', false],
  ['optional', 'optional', true],
  ['optional', 'required', true],
  ['required', 'off', 'Turn its encryption off, or set srtp'],
  ['required', 'optional', true],
  ['required', 'required', true],
] as const)('%s calls %s: %s', async (caller, callee, outcome) => {
  const { clock, alice, bob, wire, negotiate } = await twoSides({ srtp: caller }, { srtp: callee });
  if (typeof outcome === 'string') return expect(negotiate()).rejects.toThrow(outcome);
  const { offer } = await negotiate();
  const heard = [collect(alice, 'rtp'), collect(bob, 'rtp')];
  for (const side of [alice, bob]) side.send(SECRET);
  await clock.advance(20);
  expect(offer).toContain(caller === 'required' ? ' RTP/SAVP ' : ' RTP/AVP ');
  expect([alice.encrypted, bob.encrypted, heard]).toEqual([outcome, outcome, [[SECRET], [SECRET]]]);
  expect(wire.map(({ packet }) => packet.includes('secret'))).toEqual([!outcome, !outcome]);
});

test.each(SRTP_SUITES)(
  '%s carries audio and reports, and its keys are in no log',
  async (suite) => {
    const { clock, alice, bob, negotiate } = await twoSides(required);
    const others = new RegExp(`^a=crypto:\\d (?!${suite}).*\r\n`, 'gm');
    const { offer, answer } = await negotiate({ edit: (sdp) => sdp.replace(others, '') });
    await clock.run(alice.play(numberedFrames(650)));
    expect(answer.match(/a=crypto:\d \w+/g)).toEqual(offer.match(/a=crypto:\d \w+/g));
    expect([bob.packets.received, bob.packets.ignored]).toEqual([649, 0]);
    expect(alice.stats.roundTrip).toBeCloseTo(20, 1);
    const seen = inspect([alice, bob], { depth: 9, maxArrayLength: null });
    for (const key of keysIn(offer + answer)) expect(seen).not.toContain(key);
  },
);

test('no plain packet is taken, before or after the answer, and only an authentic one moves the latch', async () => {
  const { world, clock, alice, bob } = await twoSides(required);
  const [heard, reports] = [collect(alice, 'rtp'), collect(alice, 'rtcp')];
  const offer = (await clock.run(alice.offer())).replace(/^a=(ice-|candidate).*\r\n/gm, '');
  const elsewhere = { address: '203.0.113.9', port: 9000 };
  async function sendFrom(source: typeof elsewhere, seal = (packet: Buffer) => packet) {
    const packets = [1, 2, 3, 4].map((sequence) => rtpPacket({ sequence }));
    for (const packet of [...packets, Buffer.from('80c90001cafebabe', 'hex')]) {
      world.sendFromOutside(seal(packet), source, alice.advertised.rtp);
    }
    await clock.advance(20);
  }
  await sendFrom(elsewhere);
  const answer = await clock.run(bob.answer(offer));
  await clock.run(alice.accept(answer));
  const [wrong, right] = [senderFor(offer), senderFor(answer)];
  await sendFrom(bob.advertised.rtp);
  await sendFrom(elsewhere, (packet) => wrong.protect(packet));
  expect([heard, reports, alice.packets.ignored, alice.peer]).toEqual([
    [],
    [],
    15,
    bob.advertised.rtp,
  ]);
  await sendFrom(elsewhere, (packet) => right.protect(packet));
  expect([heard.length, alice.peer]).toMatchObject([4, elsewhere]);
  expect(alice.send(Buffer.from('not RTP, so it cannot be encrypted'))).toBe(false);
});

test('keys stay through a hold, and an offer with a new key gets a new one', async () => {
  const { world, clock, alice, bob, negotiate, offer, answer } = await startCall(required);
  const held = await negotiate({ hold: true });
  expect(keysIn(held.offer + held.answer)).toEqual([keysIn(offer)[0], ...keysIn(answer)]);

  const rekeyed = held.offer.replace(keysIn(offer)[0], newKey()).replace('sendonly', 'sendrecv');
  const second = await clock.run(bob.answer(rekeyed));
  expect(keysIn(second)).not.toEqual(keysIn(answer));
  const [heard, sent] = [collect(bob, 'rtp'), []];
  world.meddle = (packet) => sent.push(packet) && [packet];
  world.sendFromOutside(
    senderFor(rekeyed).protect(SECRET),
    alice.advertised.rtp,
    bob.advertised.rtp,
  );
  bob.send(SECRET);
  await clock.advance(20);
  expect(heard).toEqual([SECRET]);
  expect(sent.flatMap((packet) => senderFor(second).unprotect(packet) ?? [])).toEqual([SECRET]);
});

test('a new offer cannot turn off required encryption, and turns off optional one with a warning', async () => {
  const plain = (sdp: string) => sdp.replace(/a=crypto.*\r\n/g, '').replace('SAVP', 'AVP');
  const { alice, bob, offer, answer } = await startCall(required, { srtp: 'optional' });
  await expect(alice.answer(plain(answer))).rejects.toMatchObject({ code: 'INVALID_SDP' });
  expect(keysIn(await bob.answer(plain(offer)))).toEqual([]);
  expect([alice.encrypted, bob.encrypted]).toEqual([true, false]);
  expect(bob.warnings).toEqual(['the peer has turned encryption off']);
});

test.each([
  ['RTP/SAVP', 'AES_CM_128_HMAC_SHA1_80 inline:KEY|2^31 WSH=256 -X=1', undefined],
  ['RTP/SAVPF', 'aes_cm_128_hmac_sha1_80  inline:KEY|2^31|1:1', undefined],
  [
    'RTP/SAVP',
    'AES_CM_128_HMAC_SHA1_80 inline:KEY UNENCRYPTED_SRTP',
    'no SRTP key that we can use',
  ],
  ['RTP/SAVP', 'AES_CM_128_HMAC_SHA1_80 inline:KEYAAAA', 'no SRTP key that we can use'],
  ['RTP/SAVP', 'F8_128_HMAC_SHA1_80 inline:KEY', 'Turn on AES_CM_128_HMAC_SHA1_80'],
  ['UDP/TLS/RTP/SAVPF', '', 'DTLS-SRTP is not supported'],
])('an offer of %s with %j', async (protocol, line, refusal) => {
  const { clock, bob } = await twoSides(required);
  const key = newKey();
  const offer = `v=0\nc=IN IP4 198.51.100.2\nm=audio 4000 ${protocol} 0\na=crypto:7 ${line.replace('KEY', key)}\n`;
  const answering = clock.run(bob.answer(offer));
  if (refusal) await expect(answering).rejects.toThrow(refusal);
  else expect(await answering).toMatch(new RegExp(` ${protocol} 0.*a=crypto:7 AES_CM_128`, 's'));
  expect(bob.log.join()).not.toContain(key);
});

test('an answer that repeats our own key is refused', async () => {
  const { clock, alice } = await twoSides(required);
  const offer = await clock.run(alice.offer());
  await expect(alice.accept(offer)).rejects.toThrow('no SRTP key that we can use');
});

test.each([
  [{ srtp: true }, 'srtp must be "off", "optional" or "required", not true.'],
  [{ mediaTimeout: '30s' }, 'mediaTimeout must be a number of milliseconds'],
  [
    { codecs: [{ payloadType: 9, name: 'G722', clockRate: 8000, encode: 'g722' }] },
    'needs functions',
  ],
])('refuses the options %j', async (options, message) => {
  await expect(twoSides(options as never)).rejects.toThrow(message);
});
