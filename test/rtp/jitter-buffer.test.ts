import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JitterBuffer } from '../../lib/rtp/jitter-buffer.js';
import { overBadNetwork, rtpPacket } from './packets.js';

const frame = (index: number, timestamp = 160 * index) =>
  rtpPacket(
    { sequence: 65_500 + index, timestamp: timestamp - 8000 },
    Buffer.of(index >> 8, index),
  );
const frames = (length: number) => Array.from({ length }, (_, index) => frame(index));

/** `played` has each frame's number, and '-' for each 20 ms that was filled. */
function playOut(arrivals: { packet: Buffer | 'pause'; at: number }[], until = 500) {
  const played: (number | string)[] = [];
  const delays: number[] = [];
  const buffer = new JitterBuffer(8000, {
    play(rtp) {
      played.push(rtp.readUInt16BE(12));
      return 160;
    },
    fill: (duration) => played.push(duration === 160 ? '-' : `${duration}`),
  });
  let tick = 0;
  const advanceTo = (time: number) => {
    for (; tick < time; tick += 20) buffer.advance(tick);
  };
  for (const { packet, at } of arrivals) {
    advanceTo(at);
    if (packet === 'pause') buffer.pause();
    else buffer.push(packet, at);
    delays.push(buffer.delay);
  }
  advanceTo(tick + until);
  return { played, delays };
}

test('with 5% loss, duplicates and 60 ms of jitter, all that came is played in its place', () => {
  const holds = fc.property(fc.nat(), (seed) => {
    const arrivals = overBadNetwork(frames(500), { seed, loss: 0.05, jitter: 60, twice: 0.02 });
    const came = new Set(arrivals.map(({ packet }) => packet.readUInt16BE(12)));
    const timeline = frames(500).map((_, index) => (came.has(index) ? index : '-'));
    const expected = timeline.slice(Math.min(...came), Math.max(...came) + 1);
    expect(playOut(arrivals).played).toEqual(expected);
  });
  fc.assert(holds, { seed: 14, numRuns: 30 });
});

test('the delay follows the jitter up and down, within its limit', () => {
  const arrivals = frames(1200).map((packet, index) => {
    const jitter = [0, 100, 600, 0][Math.floor(index / 300)];
    return { packet, at: 20 * index + (index % 2) * jitter };
  });
  const { delays, played } = playOut(arrivals.sort((a, b) => a.at - b.at));
  expect([0, 290, 590, 850, 1199].map((index) => delays[index])).toEqual([80, 10, 110, 200, 10]);
  expect(played).toHaveLength(1200);
  expect(played.every((number, index) => number === index || number === '-')).toBe(true);
});

test.each([0.99, 1.01])("a sender's clock at %d of ours costs no frame", (speed) => {
  const { played } = playOut(frames(3000).map((packet, i) => ({ packet, at: (20 * i) / speed })));
  expect(played).toEqual(frames(3000).map((_, index) => index));
});

test.each([-(2 ** 30), -8000, -160, 16_000, 2 ** 30])(
  'a timestamp jump of %i is no gap',
  (jump) => {
    const packets = [frame(0), frame(1), frame(2, 320 + jump), frame(3, 480 + jump)];
    const { played } = playOut(packets.map((packet, index) => ({ packet, at: 20 * index })));
    expect(played).toEqual([0, 1, 2, 3]);
  },
);

test('a gap is filled up to 3 s, and one of comfort noise as it passes', () => {
  const onTime = (index: number) => ({ packet: frame(index), at: 20 * index });
  const pause = { packet: 'pause' as const, at: 20 };
  expect(playOut([0, 150].map(onTime)).played).toHaveLength(151);
  expect(playOut([0, 500].map(onTime)).played).toEqual([0, 500]);
  expect(playOut([onTime(0), pause], 1080).played).toHaveLength(50);
  expect(playOut([onTime(0), pause, onTime(500)]).played).toHaveLength(501);
});

test('a flood is played rather than kept', () => {
  const { played } = playOut(
    frames(1000).map((packet) => ({ packet, at: 0 })),
    0,
  );
  expect(played).toHaveLength(900);
});
