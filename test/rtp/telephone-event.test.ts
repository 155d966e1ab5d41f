import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  DTMF_KEYS,
  TelephoneEventReader,
  writeTelephoneEvent,
} from '../../lib/rtp/telephone-event.js';
import { overBadNetwork, rtpPacket } from './packets.js';

type Part = [key: string, timestamp: number, isEnd: boolean];

const packetsOf = (parts: Part[]) =>
  parts.map(([key, timestamp, isEnd], index) =>
    rtpPacket({ sequence: 65_530 + index, timestamp }, writeTelephoneEvent(key, 800, isEnd)),
  );
const press = (key: string, timestamp: number): Part[] =>
  [false, false, false, false, true, true, true].map((isEnd) => [key, timestamp, isEnd]);

function keysIn(packets: Buffer[]) {
  const reader = new TelephoneEventReader();
  return packets.map((packet) => reader.read(packet) ?? '').join('');
}

test('an event has the layout of RFC 4733', () => {
  expect([...writeTelephoneEvent('#', 0x1234, true)]).toEqual([11, 0x8a, 0x12, 0x34]);
});

test('each key comes once, under loss, duplicates and reordering', () => {
  const keys = fc.array(fc.constantFrom(...DTMF_KEYS, '1', '1', '1'), { maxLength: 30 });
  const holds = fc.property(keys, fc.nat(), (pressed, seed) => {
    const packets = packetsOf(pressed.flatMap((key, index) => press(key, 1600 * index)));
    const arrivals = overBadNetwork(packets, { seed, loss: 0.05, jitter: 60, twice: 0.1 });
    return keysIn(arrivals.map(({ packet }) => packet)) === pressed.join('');
  });
  fc.assert(holds, { seed: 4733 });
});

test.each<[string, Part[], string]>([
  ['only an end packet', [['5', 0, true]], '5'],
  ['a long press in segments', [['5', 0, false], ...press('5', 0xffff)], '5'],
  ['a clock that stands still', [...press('5', 9), ...press('5', 9), ...press('6', 9)], '556'],
])('reads %s', (_, parts, keys) => {
  expect(keysIn(packetsOf(parts))).toBe(keys);
});

test('other events and cut ones are no keys', () => {
  const payloads = [Buffer.of(16, 0, 0, 0), Buffer.of(1, 0, 0), Buffer.of()];
  expect(keysIn(payloads.map((payload) => rtpPacket({}, payload)))).toBe('');
});
