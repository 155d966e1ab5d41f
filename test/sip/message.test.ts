import fc from 'fast-check';
import { expect, test } from 'vitest';
import { envelopeOf, parseNameAddress, parseUri } from '../../lib/sip/fields.js';
import { encodeMessage, formatMessage, parseMessage } from '../../lib/sip/message.js';

const read = (text: string) => parseMessage(Buffer.from(text));

test('Content-Length counts bytes, and what follows the body is left out', () => {
  expect(read('X\r\nl: 4\r\n\r\nZoë and more').message.body).toBe('Zoë');
  expect(read('X\r\nA: b\r\n\r\nall of it').message.body).toBe('all of it');
});

test('a list is split at commas outside quotes and angle brackets', () => {
  const contacts = ['"a,\\",b" <sip:a,b@x>;q=1', '<sip:c@y>;+sip.instance="<urn:d,e>"', 'sip:z'];
  const { headers } = read(`X\r\nm: ${contacts.join(' , ')}\r\nSubject: a, b\r\n\r\n`).message;
  expect(headers.map(({ value }) => value)).toEqual([...contacts, 'a, b']);
});

test('parameters belong to the URI inside angle brackets, and to the header outside', () => {
  const { uri, parameters } = parseNameAddress('"<;>" <sip:+1;ext=2@[::1]:5;lr?h=v>;Tag=x');
  expect(uri).toMatchObject({ user: '+1;ext=2', host: '::1', port: 5 });
  expect([...(uri?.parameters ?? []), ...parameters]).toEqual([
    ['lr', ''],
    ['tag', 'x'],
  ]);
  expect(parseNameAddress('sip:a@b;tag=x').parameters.get('tag')).toBe('x');
});

test('any text is read without throwing, and what is accepted reads the same when written', () => {
  const pieces = [
    '\r\n',
    '\r\n',
    '\n',
    'Via: ',
    'SIP/2.0/UDP ',
    'sip:',
    'i:',
    ...'a1 :;,"<>@[]é\\',
  ];
  const texts = fc.array(fc.constantFrom(...pieces)).map((parts) => parts.join(''));
  const property = fc.property(texts, (text) => {
    parseUri(text);
    parseNameAddress(text);
    const { message, fault } = read(`BYE sip:a SIP/2.0\r\nm:${text}\r\n\r\n`);
    envelopeOf(message);
    if (!fault) expect(read(formatMessage(message)).message).toEqual(message);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test.each([
  ['sip:555;npdi@x;tag=1', '', 'sip:555;npdi@x'],
  ['sip:x;tag=1;instance="<urn:a@b>"', '', 'sip:x'],
  ['"5" disk" < tel:+1;ext=2 > ; tag = 1', '5" disk', 'tel:+1;ext=2'],
  ['"a <b>"<urn:x:y>;tag=1', 'a <b>', 'urn:x:y'],
])('%s has its name, address and tag', (value, displayName, address) => {
  const parsed = parseNameAddress(value);
  expect(parsed).toMatchObject({ displayName, address });
  expect(parsed.parameters.get('tag')).toBe('1');
});

test('a header is written with the bytes that it was read with', () => {
  const bytes = fc.uint8Array({ min: 0xa0, maxLength: 12 });
  const property = fc.property(bytes, (name) => {
    const packet = Buffer.concat(['X\r\nFrom: "😀', name, '"\r\n\r\n'].map((x) => Buffer.from(x)));
    expect(encodeMessage(parseMessage(packet).message)).toEqual(packet);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
