import { expect, test } from 'vitest';
import { parseServers } from '../../lib/stun/server-name.js';
import { formatRelayUrl, readIceServers } from '../../lib/turn/ice-servers.js';

const user = { username: 'ann', credential: 'hunter2' };

test.each([
  ['turn:a.example', ['turn:a.example?transport=udp', 'turn:a.example?transport=tcp']],
  [' TURN://A.example:80/?Transport=TCP ', ['turn:a.example:80?transport=tcp']],
  ['turns:a.example:443?transport=tcp', ['turns:a.example:443']],
  ['turns:[2001:DB8::1]', ['turns:[2001:db8::1]']],
  [['turns:a.example', 'turns:a.example'], ['turns:a.example']],
])('%s', (urls, ways) => {
  expect(readIceServers([{ urls, ...user }]).relays.map(formatRelayUrl)).toEqual(ways);
});

test('stun: entries are STUN servers, if they are for UDP', () => {
  const list = [{ urls: ['stun:a.example:19302', 'stuns:b.example'] }, { url: 'stun:c.example' }];
  expect(readIceServers(list)).toEqual({
    stunServers: ['a.example:19302', 'c.example'],
    relays: [],
  });
});

test.each([
  ['turn:a.example', /must be a list/],
  [['turn:a.example'], /needs urls/],
  [[null], /needs urls/],
  [[{ urls: [] }], /needs urls/],
  [[{ urls: 'turn:a.example' }], /needs a username and a credential/],
  [[{ urls: 'a.example', ...user }], /Write turn:HOST/],
  [[{ urls: 'turn:ann:hunter2@a.example', ...user }], /no user name or password/],
  [[{ urls: 'turn:a.example:0', ...user }], /port from 1/],
  [[{ urls: 'turns:a.example?transport=udp', ...user }], /DTLS/],
  [[{ urls: 'turn:a.example?transport=sctp', ...user }], /may end only in/],
  [[{ urls: Array(33).fill('stun:a.example') }], /over 32/],
  [[{ urls: 'turn:a.example', ...user, username: 'é'.repeat(300) }], /over 508 bytes/],
])('%j is refused', (list, message) => {
  expect(() => readIceServers(list)).toThrow(message);
  expect(() => readIceServers(list)).not.toThrow('hunter2');
});

test.each(['turn:a.example', 'turns:192.0.2.1:443', 'turn:ann:hunter2@a.example'])(
  '%s as a STUN server points to iceServers',
  (url) => {
    expect(() => parseServers(url)).toThrow('Put it in iceServers');
    expect(() => parseServers(url)).not.toThrow('hunter2');
  },
);
