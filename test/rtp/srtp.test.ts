import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SrtpContext } from '../../lib/rtp/srtp/context.js';
import { MasterKey, SRTP_SUITES } from '../../lib/rtp/srtp/master-key.js';
import { SrtpSession } from '../../lib/rtp/srtp/session.js';
import { countingKey, overBadNetwork, rtpPacket } from './packets.js';

const TEXT = Buffer.from('seventeen letters');
const RTCP = Buffer.from('80cb0002cafebabe03627965', 'hex');
const numbered = (sequence: number, ssrc = 0xcafebabe) => rtpPacket({ sequence, ssrc }, TEXT);

/** What libsrtp 2.5 makes of packets 65535 and 0 and of `RTCP`, with the key 00 01 02 and so on. */
const LIBSRTP = {
  AES_CM_128_HMAC_SHA1_80: [
    '8000ffff00000000cafebabe64238d399b8c23d6e837f968d5581b5b40c492b5418538a53ffaa6',
    '8000000000000000cafebabe3f70e0f194daa9fd424f4e944c7fc569c2e402a9b274bdfb7b87bd',
    '80cb0002cafebabe8502036e80000001994c2aa66b3c36759016',
  ],
  AES_CM_128_HMAC_SHA1_32: [
    '8000ffff00000000cafebabe64238d399b8c23d6e837f968d5581b5b40c492b541',
    '8000000000000000cafebabe3f70e0f194daa9fd424f4e944c7fc569c2e402a9b2',
    '80cb0002cafebabe8502036e80000001994c2aa66b3c36759016',
  ],
  AEAD_AES_128_GCM: [
    '8000ffff00000000cafebabe38cab400df36723ace87fbe4dfe10426d796e77b7ea9ff458a8deb966babf28dc6',
    '8000000000000000cafebabe2cfee7540be0cc37d3c4bf6212a0d1f67c087de6a5ff157ed5bd63cdb415df3bd4',
    '80cb0002cafebabec87f5e77b9fcc69f4db1d6397d24452293a6027080000001',
  ],
  AEAD_AES_256_GCM: [
    '8000ffff00000000cafebabe8f8008e265a1df8360bb538c00b517f95720b683d3cccbd23e343f3cc133cea3d6',
    '8000000000000000cafebabe592c0ae934c3ac1ebda05209cf66c8ba65778b6c23ffd7ed548169f5464b4ab752',
    '80cb0002cafebabeba1c4400745ce734dc58c6d247c8566a0ef5988b80000001',
  ],
};

describe.each(SRTP_SUITES)('%s', (suite) => {
  const key = countingKey(suite);
  const pair = () => [new SrtpContext(key), new SrtpContext(key)];

  test('agrees with libsrtp across a roll-over, and for RTCP', () => {
    const [sender, receiver] = pair();
    const plain = [numbered(65_535), numbered(0), RTCP];
    expect(plain.map((packet) => sender.protect(packet)?.toString('hex'))).toEqual(LIBSRTP[suite]);
    expect(LIBSRTP[suite].map((hex) => receiver.unprotect(Buffer.from(hex, 'hex')))).toEqual(plain);
  });

  test('under loss, reordering, replay and roll-over, each packet that comes passes once', () => {
    const share = fc.double({ min: 0, max: 0.6, noNaN: true });
    const network = fc.record({ seed: fc.nat(), loss: share, twice: share, jitter: fc.nat(400) });
    const steps = fc.constantFrom(1, 1, 7, 40);
    const holds = fc.property(network, fc.nat(150), steps, (conditions, beforeWrap, step) => {
      const [sender, receiver] = pair();
      const packets = Array.from({ length: 150 }, (_, index) => {
        const plain = numbered(65_535 + (index - beforeWrap) * step);
        return { plain, sealed: sender.protect(plain) };
      });
      const seen = new Set();
      return overBadNetwork(packets, conditions).every(({ packet }) => {
        const opened = receiver.unprotect(packet.sealed);
        const isRight = seen.has(packet) ? !opened : !!opened?.equals(packet.plain);
        seen.add(packet);
        return isRight;
      });
    });
    fc.assert(holds, { seed: 3711, numRuns: 25 });
  });

  test('goes on after any loss of less than a cycle, and refuses what is too old', () => {
    for (const lost of [110, 32_767, 32_768, 65_000]) {
      const [sender, receiver] = pair();
      const [old, first] = [65_499, 65_500].map((index) => sender.protect(numbered(index)));
      expect(receiver.unprotect(first)).toBeDefined();
      sender.protect(numbered(65_500 + (lost >> 1)));
      const next = numbered(65_501 + lost);
      expect(receiver.unprotect(sender.protect(next))).toEqual(next);
      expect(receiver.unprotect(old) !== undefined).toBe(lost === 110);
    }
  });

  test('accepts no changed bit and no cut packet, and they do not use up the true one', () => {
    const extended = Buffer.from('91000001000000a0cafebabe01020304bede000110aa0000c0ffee', 'hex');
    for (const plain of [extended, RTCP]) {
      const [sender, receiver] = pair();
      receiver.unprotect(sender.protect(RTCP));
      const sealed = sender.protect(plain);
      for (let bit = 0; bit < 8 * sealed.length; bit++) {
        const changed = Buffer.from(sealed);
        changed[bit >> 3] ^= 1 << (bit & 7);
        expect(receiver.unprotect(changed)).toBeUndefined();
        expect(receiver.unprotect(sealed.subarray(0, bit >> 3))).toBeUndefined();
      }
      expect(receiver.unprotect(plain)).toBeUndefined();
      expect(receiver.unprotect(sealed)).toEqual(plain);
      expect(receiver.unprotect(sealed)).toBeUndefined();
    }
  });

  test('carries payloads from empty to the largest datagram', () => {
    const [sender, receiver] = pair();
    for (const [sequence, bytes] of [0, 1, 16, 4097, 65_400].entries()) {
      const plain = rtpPacket({ sequence }, Buffer.alloc(bytes, 'ab'));
      expect(receiver.unprotect(sender.protect(plain))?.equals(plain)).toBe(true);
    }
    expect(sender.protect(rtpPacket({ sequence: 9 }, Buffer.alloc(70_000)))).toBeUndefined();
  });

  test("takes packets that carry the key's MKI, and no other", () => {
    const receiver = new SrtpContext(countingKey(suite, Buffer.of(0, 7)));
    const tags = suite.startsWith('AEAD') ? [0, 0, 0] : [Number(suite.slice(-2)) / 8, 0, 10];
    for (const index of [0, 2]) {
      const [hex, at] = [LIBSRTP[suite][index], LIBSRTP[suite][index].length - 2 * tags[index]];
      const marked = (mki: string) => Buffer.from(hex.slice(0, at) + mki + hex.slice(at), 'hex');
      expect(receiver.unprotect(marked('0008'))).toBeUndefined();
      expect(receiver.unprotect(marked('0007'))).toEqual(index ? RTCP : numbered(65_535));
    }
  });
});

const newKey = () => MasterKey.random('AES_CM_128_HMAC_SHA1_80');

test('a sender never uses an index twice, and keeps at most 1,024 sources', () => {
  const sender = new SrtpContext(newKey());
  expect(sender.protect(numbered(5))).toBeDefined();
  expect(sender.protect(numbered(5))).toBeUndefined();
  const sources = Array.from({ length: 1100 }, (_, ssrc) => sender.protect(numbered(1, ssrc)));
  expect(sources.filter(Boolean)).toHaveLength(1023);
});

test.each([0, 3])('after a new key, the peer may go on with roll-over count %i', (rollOvers) => {
  const [session, oldKey, key] = [new SrtpSession(), newKey(), newKey()];
  const old = new SrtpContext(oldKey);
  session.receiveWith(oldKey);
  for (let index = 0; index <= 200_000; index += 20_000) {
    expect(session.unprotect(old.protect(numbered(index)))).toBeDefined();
  }
  session.receiveWith(key);
  const fresh = (index: number) => key.createCipher().sealRtp(numbered(index), 12, rollOvers);
  expect(session.unprotect(fresh(200_002))).toEqual(numbered(200_002));
  expect(session.unprotect(old.protect(numbered(200_001)))).toEqual(numbered(200_001));
  for (let index = 200_003; index < 200_110; index++) session.unprotect(fresh(index));
  expect(session.unprotect(old.protect(numbered(200_200)))).toBeUndefined();
});

test('a peer that shortens the tag of SRTCP too is understood, and answered in kind', () => {
  const [session, key] = [new SrtpSession(), countingKey('AES_CM_128_HMAC_SHA1_32')];
  session.sendWith(MasterKey.random(key.suite));
  session.receiveWith(key);
  expect(session.protect(RTCP)).toHaveLength(RTCP.length + 4 + 10);
  expect(session.unprotect(Buffer.from(LIBSRTP[key.suite][2], 'hex').subarray(0, -6))).toEqual(
    RTCP,
  );
  expect(session.protect(RTCP)).toHaveLength(RTCP.length + 4 + 4);
});

test('the same key again forgets no packet', () => {
  const [session, key] = [new SrtpSession(), newKey()];
  const useKey = () => {
    session.sendWith(key);
    session.receiveWith(key);
  };
  useKey();
  const sealed = session.protect(numbered(1));
  expect(session.unprotect(sealed)).toBeDefined();
  session.receiveWith(newKey());
  session.sendWith(newKey());
  useKey();
  expect([session.protect(numbered(1)), session.unprotect(sealed)]).toEqual([undefined, undefined]);
});

test('a key shows in no dump of the objects that hold it', () => {
  const context = new SrtpContext(newKey());
  const dumps = inspect(context, { depth: 9, showHidden: true }) + JSON.stringify(context);
  expect(dumps).not.toMatch(/Buffer|Uint8Array/);
});
