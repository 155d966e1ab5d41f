import { expect, test } from 'vitest';
import { readCandidate } from '../../lib/ice/description.js';
import { isIceMismatch, readIce, writeIce } from '../../lib/ice/index.js';
import { localSide } from '../../lib/ice/local.js';
import { endpointOf } from '../../lib/net/endpoint.js';

const at = (address: string, port: number) => endpointOf({ address, port });
const CREDENTIALS = ['a=ice-ufrag:8hhY', 'a=ice-pwd:asd88fgpdd777uzjYhagZg'];

test('our candidates get the priorities of RFC 8445, and one foundation across components', () => {
  const [socket, relay] = [{}, {}];
  const rtp = [
    { kind: 'relay', endpoint: at('203.0.113.14', 50_000), path: relay },
    { kind: 'stun', endpoint: at('198.51.100.1', 20_000), path: socket },
    { kind: 'gateway', endpoint: at('198.51.100.1', 20_000), path: socket },
    { kind: 'host', endpoint: at('10.0.0.2', 4000), path: socket },
  ];
  const rtcp = [{ kind: 'host', endpoint: at('10.0.0.2', 4001), path: {} }];
  expect(writeIce({ ...localSide([rtp, rtcp]), options: [] })).toEqual([
    expect.stringMatching(/^ice-ufrag:[A-Za-z0-9+/]{8}$/),
    expect.stringMatching(/^ice-pwd:[A-Za-z0-9+/]{24}$/),
    'candidate:1 1 UDP 2130706431 10.0.0.2 4000 typ host',
    'candidate:1 2 UDP 2130706430 10.0.0.2 4001 typ host',
    'candidate:2 1 UDP 1694498559 198.51.100.1 20000 typ srflx raddr 10.0.0.2 rport 4000',
    'candidate:3 1 UDP 16776703 203.0.113.14 50000 typ relay raddr 0.0.0.0 rport 9',
  ]);
});

test.each([
  ['Ha4d0002 1 UDP 2130706431 10.77.0.2 4000 typ host', at('10.77.0.2', 4000)],
  [
    '8 1 udp 1677729535 192.0.2.3 9 typ srflx raddr 0.0.0.0 rport 0 generation 0',
    at('192.0.2.3', 9),
  ],
  ['1  2 UDP 1 2001:DB8:0::1 5000 TYP RELAY ', at('2001:db8::1', 5000)],
  ['1 1 tcp 1 192.0.2.3 9 typ host tcptype active', undefined],
  ['1 1 udp 1 0b2b1c4e.local 5000 typ host', undefined],
  ['1 3 udp 1 192.0.2.3 5000 typ host', undefined],
  ['1 1 udp 4294967296 192.0.2.3 5000 typ host', undefined],
  ['1 1 udp 1 192.0.2.3 0 typ host', undefined],
  ['1 1 udp 1 192.0.2.3 0x10 typ host', undefined],
  ['1 1 udp 1 192.0.2.3 5000 typ other', undefined],
  ['', undefined],
])('the candidate "%s"', (line, endpoint) => {
  expect(readCandidate(line)?.endpoint).toEqual(endpoint);
});

test("a stream's attributes override the session's, and ICE needs both credentials", () => {
  const lines = ['a=ice-lite', 'a=ice-pacing:50', ...CREDENTIALS, 'ice-ufrag: own \r'];
  expect(readIce(lines)).toMatchObject({ ufrag: 'own', isLite: true, pacing: 50 });
  expect(readIce(CREDENTIALS.slice(1))).toBeUndefined();
  expect(readIce([...CREDENTIALS, 'ice-ufrag:a:b'])).toBeUndefined();
  expect(readIce(['a=ice-mismatch'])).toMatchObject({ mismatch: true });
});

test('the last of many candidates is no mismatch', () => {
  const hosts = Array.from({ length: 99 }, (_, i) => `candidate:1 1 udp 99 10.0.0.${i} 1 typ host`);
  expect(isIceMismatch(readIce([...CREDENTIALS, ...hosts]), at('10.0.0.98', 1))).toBe(false);
});

test.each([
  [at('192.0.2.1', 4000), false],
  [at('0.0.0.0', 9), false],
  [at('192.0.2.1', 4002), true],
  [at('192.0.2.2', 4000), true],
])('%o in the SDP is a mismatch: %s', (endpoint, isMismatch) => {
  const ice = readIce([...CREDENTIALS, 'candidate:1 1 udp 1 192.0.2.1 4000 typ host']);
  expect(isIceMismatch(ice, endpoint)).toBe(isMismatch);
});
