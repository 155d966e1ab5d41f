import fc from 'fast-check';
import { expect, test } from 'vitest';
import { envelopeOf, parseNameAddress, parseUri } from '../../lib/sip/fields.js';
import { formatMessage, parseMessage } from '../../lib/sip/message.js';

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
