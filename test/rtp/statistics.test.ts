import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readReports, writeReport } from '../../lib/rtp/rtcp.js';
import { SequenceCounter } from '../../lib/rtp/sequence.js';
import { Statistics } from '../../lib/rtp/statistics.js';
import { overBadNetwork, rtpPacket } from './packets.js';

test('loss is counted exactly, across the wrap and with duplicates and reordering', () => {
  const holds = fc.property(fc.nat(), fc.nat(400), (seed, beforeWrap) => {
    const sent = Array.from({ length: 400 }, (_, index) => 65_536 - beforeWrap + index);
    const arrivals = overBadNetwork(sent, { seed, loss: 0.2, jitter: 300, twice: 0.1 });
    const counter = new SequenceCounter();
    for (const { packet } of arrivals) counter.add(packet % 65_536);
    const came = new Set(arrivals.map(({ packet }) => packet));
    expect([counter.lost, counter.duplicates]).toEqual([
      Math.max(...came) - Math.min(...came) + 1 - came.size,
      arrivals.length - came.size,
    ]);
  });
  fc.assert(holds, { seed: 3550, numRuns: 30 });
});

test('neither a stray nor a sender that starts again is loss', () => {
  const counter = new SequenceCounter();
  for (const sequence of [1, 2, 20_000, 4, 40_000, 40_001, 40_002]) counter.add(sequence);
  expect([counter.received, counter.lost, counter.highest]).toEqual([6, 1, 40_002]);
});

test('a report tells the sender its loss, jitter and round trip', () => {
  const [sender, receiver] = [new Statistics(), new Statistics()];
  const ours = { ssrc: 0xcafebabe, packets: 10_001, clockRate: 8000 };
  // Every other packet is lost, and every other one that is left is 10 ms late.
  for (let index = 0; index <= 10_000; index += 2) {
    const packet = rtpPacket({ sequence: 60_000 + index, timestamp: 160 * index });
    receiver.receivedRtp(packet, 8000, 20 * index + 5 * (index % 4));
  }
  const info = { wallClock: 1_800_000_000_250, timestamp: 0, packets: 10_001, octets: 0 };
  const senderReport = writeReport({ ssrc: ours.ssrc, cname: 'a' }, info, undefined);
  sender.sentRtcp(senderReport, 300_000);
  receiver.receivedRtcp(senderReport, { ...ours, ssrc: 2 }, 300_030);
  const answer = writeReport({ ssrc: 2, cname: 'b' }, undefined, receiver.takeReportBlock(302_030));
  sender.receivedRtcp(answer, ours, 302_070);

  const quality = { lost: 5000, loss: expect.closeTo(0.5), jitter: expect.closeTo(10) };
  expect(receiver.current).toEqual({ inbound: quality, outbound: undefined, roundTrip: undefined });
  expect(sender.current).toMatchObject({ outbound: quality, roundTrip: expect.closeTo(70, 1) });
  expect(readReports(answer)[0].blocks).toMatchObject([
    { fractionLost: 127, highestSequence: 70_000 },
  ]);
  expect(receiver.takeReportBlock(303_000)?.fractionLost).toBe(0);
  expect(senderReport.toString('hex', 8, 16)).toBe('eef4508040000000');
});

test('a report is read although the rest of its packet is malformed', () => {
  const report = writeReport({ ssrc: 2, cname: 'b' }, undefined, undefined);
  expect(readReports(report.subarray(0, -1))).toEqual([{ ssrc: 2, id: undefined, blocks: [] }]);
  expect(readReports(Buffer.from('85c9000100000002', 'hex'))).toEqual([]);
});
