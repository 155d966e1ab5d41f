import { type URI, UserAgent } from 'sip.js';
import { expect, test } from 'vitest';
import { parseTarget } from '../../../plugins/sipjs/call/target.js';

const own = UserAgent.makeURI('sip:alice@example.org') as URI;

test.each([
  ['bob', 'sip:bob@example.org', []],
  ['*21#', 'sip:*21%23@example.org', []],
  ['<bob@example.net:5070>', 'sip:bob@example.net:5070', []],
  ['tel:+49-30-(1)', 'sip:+49301@example.org;user=phone', []],
  ['100%', 'sip:100%25@example.org', []],
  ['tel:+1555;ext=2', 'sip:+1555;ext=2@example.org;user=phone', []],
  ...[
    'sip:555;npdi;rn=556@example.net;user=phone',
    'sip:*31#200@Example.NET',
    'sip:a%2541%ff@3fc9a07be512',
    'sips:bob@pbx_1.example.:5061',
  ].map((uri) => [uri, uri, []]),
  ['bob?Subject=x', 'sip:bob@example.org', ['Subject: x']],
  ['sip:b@example.net?Subject=a%20b&X-Id=7', 'sip:b@example.net', ['Subject: a b', 'X-Id: 7']],
  [UserAgent.makeURI('sip:b@example.net?Subject=x') as URI, 'sip:b@example.net', ['Subject: x']],
])('%s is called at %s', (target, address, headers) => {
  const parsed = parseTarget(target, own);
  expect([String(parsed.uri), parsed.headers]).toEqual([address, headers]);
});

test.each([
  ...['sip:@example.org', 'a>b', 'sip:bob@', 'tel:bob', 'mailto:bob@example.org'],
  ...['bob?Subject=a%0d%0aX:y', 'bob?Subject=%ff', 'bob?Route=x'],
])('%s is refused', (target) => {
  expect(() => parseTarget(target, own)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT' }),
  );
});
