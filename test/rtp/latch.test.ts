import { expect, test } from 'vitest';
import { endpointOf } from '../../lib/index.js';
import { Latch } from '../../lib/rtp/latch.js';
import { rtcpPacket, rtpPacket } from '../sipjs/packets.js';

const at = (port: number, address = '192.0.2.1') => endpointOf({ address, port });
const [ANNOUNCED, NATTED, STRAY] = [at(4000, '10.0.0.2'), at(5000), at(6000, '192.0.2.66')];

/** Sends packets in sequence, and returns how many of them got through. */
function burst(latch: Latch, from = NATTED, { ssrc = 1, now = 0, count = 3, first = 65_535 } = {}) {
  const packets = Array.from({ length: count }, (_, index) => rtpPacket(first + index, ssrc));
  return packets.flatMap((packet) => latch.admit(packet, from, now)).length;
}

function latched() {
  const latch = new Latch();
  latch.expect(ANNOUNCED, at(4001, '10.0.0.2'), 0);
  expect(burst(latch)).toBe(3);
  return latch;
}

test('lone and repeated packets are no stream', () => {
  const latch = new Latch();
  latch.expect(ANNOUNCED, undefined, 0);
  for (let index = 0; index < 10; index += 1) burst(latch, STRAY, { count: 1 });
  expect(latch.rtp).toEqual(ANNOUNCED);
});

test('audio before any SDP is heard, and not answered', () => {
  const latch = new Latch();
  expect(burst(latch)).toBe(3);
  expect(latch.rtp).toBeUndefined();
});

test.each([
  ['another stream, even after an hour of silence', { ssrc: 666, now: 3_600_000 }],
  ['a copy of the SSRC, while the stream flows', { ssrc: 1, now: 100 }],
])('an established stream is not given up for %s', (_, stray) => {
  const latch = latched();
  expect(burst(latch, STRAY, { ...stray, count: 100 })).toBe(0);
  expect(latch.rtp).toEqual(NATTED);
});

test("the stream follows when the peer's NAT moves it", () => {
  const latch = latched();
  expect(burst(latch, at(5002), { now: 300 })).toBe(3);
  expect(latch.rtp).toEqual(at(5002));
});

test('the announced endpoint takes the stream from a stray that came first', () => {
  const latch = latched();
  expect(burst(latch, ANNOUNCED, { ssrc: 2, count: 1 })).toBe(1);
  expect(burst(latch, NATTED)).toBe(0);
  expect(latch.rtp).toEqual(ANNOUNCED);
});

test('a re-INVITE undoes the latch only if it names another endpoint', () => {
  const latch = latched();
  latch.expect(ANNOUNCED, undefined, 0);
  expect(latch.rtp).toEqual(NATTED);
  latch.expect(at(7000), undefined, 0);
  expect(latch.rtp).toEqual(at(7000));
});

test("RTCP latches by the stream's address and SSRC", () => {
  const latch = latched();
  expect(latch.admitRtcp(rtcpPacket(1), STRAY)).toBe(false);
  expect(latch.admitRtcp(rtcpPacket(666), at(5555))).toBe(false);
  expect(latch.admitRtcp(rtcpPacket(1), at(5555))).toBe(true);
  expect(latch.rtcp).toEqual(at(5555));
});

test('trailing packets of a replaced source do not keep a new party behind a NAT out', () => {
  const latch = latched();
  latch.expect(at(7000, '10.0.0.3'), undefined, 0);
  expect(burst(latch, NATTED, { now: 60 })).toBe(3);
  expect(latch.rtp).toEqual(at(7000, '10.0.0.3'));
  expect(burst(latch, at(7002), { ssrc: 2, now: 100 })).toBe(3);
  expect(burst(latch, NATTED, { ssrc: 2, now: 1000 })).toBe(0);
  expect(latch.rtp).toEqual(at(7002));
});

test('a source that outlasts the change of SDP is the peer again', () => {
  const latch = latched();
  latch.expect(at(7000, '10.0.0.3'), undefined, 0);
  burst(latch, NATTED, { now: 3000 });
  expect(latch.rtp).toEqual(NATTED);
});
