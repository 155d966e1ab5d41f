import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SipFramer } from '../../lib/sip/framer.js';

const message = (body: string, length = `Content-Length: ${Buffer.byteLength(body)}`) =>
  `MESSAGE sip:a@b SIP/2.0\r\nSubject: é\r\n${length}\r\n\r\n${body}`;

/** Each piece of a stream, and the frame that it is. */
const PIECES = [
  ...[message(''), message('Zoë\r\n\r\nagain'), message('abc', 'l:\r\n 3'), message('', 'X: y')],
  'BYE sip:a@b SIP/2.0\nl: 1\n\nx',
  message('x'.repeat(16_384 - message('', 'Content-Length: 16000').length - 1)),
]
  .map((text) => [text, text])
  .concat([
    ['\r\n', 'crlf'],
    [message('x'.repeat(40_000)), 'oversized'],
  ]);

test('a stream gives the same frames wherever it is split', () => {
  const pieces = fc.array(fc.constantFrom(...PIECES), { maxLength: 6 });
  const sizes = fc.array(fc.constantFrom(1, 2, 3, 7, 50, 1400, 65_536), { minLength: 1 });
  const property = fc.property(pieces, sizes, (chosen, chunkSizes) => {
    const stream = Buffer.from(chosen.map(([text]) => text).join(''));
    const framer = new SipFramer();
    const frames = [];
    for (let at = 0, count = 0; at < stream.length; count++) {
      const size = count < 300 ? chunkSizes[count % chunkSizes.length] : 5000;
      frames.push(...framer.push(stream.subarray(at, at + size)));
      at += size;
    }
    expect(frames.map(String)).toEqual(chosen.map(([, frame]) => frame));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['headers without end', 'A: b\r\n'.repeat(3000), 'LIMIT_EXCEEDED'],
  ['a length that is no number', message('', 'l: -1'), 'BAD_RESPONSE'],
  ['two lengths', message('', 'l: 1\r\nContent-Length: 2'), 'BAD_RESPONSE'],
  ['a body of over a megabyte', message('', 'l: 2000000'), 'BAD_RESPONSE'],
])('a stream with %s is given up', (_, text, code) => {
  expect(() => new SipFramer().push(Buffer.from(text))).toThrow(expect.objectContaining({ code }));
});
