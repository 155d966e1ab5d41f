import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readHex, writeHex } from '../../lib/wire/values/hex.js';

test('hex is read as Buffer reads it, and written from either case', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 16 }), (bytes) => {
    const framed = Buffer.from([1, ...bytes, 2]);
    const hex = readHex(framed, 1, framed.length - 1);
    expect(hex).toBe(Buffer.from(bytes).toString('hex'));
    for (const digits of [hex, hex.toUpperCase()]) {
      const written = Buffer.from(framed).fill(0, 1, framed.length - 1);
      expect(writeHex(digits, written, 1, framed.length - 1)).toBe(true);
      expect(written).toEqual(framed);
    }
  });
  fc.assert(property, { seed: 1 });
});

test.each(['abc', 'abcdef', 'g000', '000g', '0 00', '-100', '0x00', '00\u01300', '000\uff11'])(
  '%j is not the hex of two bytes',
  (hex) => expect(writeHex(hex, new Uint8Array(2), 0, 2)).toBe(false),
);
