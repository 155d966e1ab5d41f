import { expect, test } from 'vitest';
import { G711 } from '../../lib/sdp/codecs.js';
import { readPeerDescription } from '../../lib/sdp/peer-description.js';
import { sdpOf } from '../sipjs/packets.js';

const read = (address: string, ...lines: string[]) =>
  readPeerDescription(sdpOf(address, ...lines), G711, 'IPv4');

test.each(['233.252.0.1', '255.255.255.255', '0.1.2.3'])('no media is sent to %s', (address) => {
  expect(() => read(address, 'm=audio 4000 RTP/AVP 0')).toThrow("no host's IPv4 address");
});

test.each([
  [4000, [], { address: '192.0.2.1', port: 4001 }],
  [4000, ['a=rtcp:9 IN IP4 192.0.2.2'], { address: '192.0.2.2', port: 9 }],
  [4000, ['a=rtcp:9', 'a=rtcp-mux'], undefined],
  [4000, ['a=rtcp:9 IN IP6 2001:db8::5'], undefined],
  [65_535, [], undefined],
])('RTCP for port %d and %j goes to %j', (port, lines, rtcp) => {
  const expected = rtcp && { ...rtcp, family: 'IPv4' };
  expect(read('192.0.2.1', `m=audio ${port} RTP/AVP 0`, ...lines).rtcp).toEqual(expected);
});

test('of a stream for each IP version, ours is taken; the other alone is refused', () => {
  const ipv6 = ['m=audio 4000 RTP/AVP 0', 'c=IN IP6 2001:db8::5'];
  expect(read('192.0.2.1', ...ipv6, 'm=audio 4002 RTP/AVP 0').rtp?.port).toBe(4002);
  expect(() => read('192.0.2.1', ...ipv6)).toThrow('at 2001:db8::5, and ours is on IPv4');
});

test('the address 0.0.0.0 is a hold', () => {
  expect(read('0.0.0.0', 'm=audio 4000 RTP/AVP 0')).toMatchObject({ direction: 'sendonly' });
});
