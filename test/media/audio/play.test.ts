import { expect, test, vi } from 'vitest';
import { sleep } from '../../../lib/base/clock.js';
import { sequenceOf, timestampOf } from '../../../lib/rtp/header.js';
import { rtpPacket } from '../../rtp/packets.js';
import { NATS, scene } from '../scene.js';
import { collect, LINEAR, numberedFrames, startCall, twoSides } from './call.js';

const codecs = [LINEAR];
const steps = (values: number[]) => values.slice(1).map((value, index) => value - values[index]);
const counting = (length: number) => Array.from({ length }, (_, index) => index + 1);
const numbersOf = (frames: Int16Array[]) => frames.map((frame) => frame[0]);

test.each([1, 2, 3])(
  'seed %i: with 5% loss and 60 ms of jitter, samples are in order and each key comes once',
  async (seed) => {
    const options = { codecs, srtp: 'required' as const };
    const { clock, world, alice, bob, rtpToBob } = await startCall(options, options, { seed });
    const [frames, keys] = [collect(bob, 'audio'), collect(bob, 'dtmf')];
    const playing = alice.play(numberedFrames(500));
    await clock.advance(100);
    Object.assign(world.link, { loss: 0.05, rtt: 60, reordering: 1 });
    await clock.advance(9700);
    world.link.loss = 0;
    await clock.run(playing);
    await clock.advance(300);
    const lost = 500 - rtpToBob().length;

    expect(frames.map(({ length }) => length)).toEqual(Array(500).fill(160));
    expect(numbersOf(frames).every((number, at) => number === at + 1 || number === 0)).toBe(true);
    expect(numbersOf(frames).filter((number) => number === 0)).toHaveLength(lost);
    expect(bob.stats.inbound.lost).toBe(lost);
    expect(lost).toBeGreaterThan(10);

    world.link.loss = 0.05;
    await clock.run(alice.sendDtmf('1123456789*0##abcd'));
    await clock.advance(300);
    expect(keys.join('')).toBe('1123456789*0##ABCD');
  },
);

test.each(['PCMU', 'PCMA'])('%s is built in', async (name) => {
  const only = { codecs: [{ name, payloadType: name === 'PCMU' ? 0 : 8, clockRate: 8000 }] };
  const { clock, alice, bob, rtpToBob } = await startCall({}, only);
  const frames = collect(bob, 'audio');
  await clock.run(alice.play(Int16Array.of(0, 8000, -8000)));
  await clock.advance(200);
  expect(rtpToBob()[0].packet[12]).toBe(name === 'PCMU' ? 0xff : 0xd5);
  expect([...frames[0].subarray(0, 4)].map((sample) => Math.round(sample / 1000))).toEqual([
    0, 8, -8, 0,
  ]);
});

test('plays follow each other without a gap or drift, on one timer, and a later one is marked', async () => {
  const { clock, alice, bob, rtpToBob } = await startCall({ codecs });
  const start = clock.now();
  const first = alice.play(numberedFrames(50));
  const timers = clock.pendingTimers;
  void bob.play(numberedFrames(500));
  expect(clock.pendingTimers).toBe(timers);
  await clock.run(first.then(() => alice.play(numberedFrames(50))));
  expect(clock.now() - start).toBe(2000);
  await clock.advance(1000);
  await clock.run(alice.play(numberedFrames(1)));
  await clock.advance(20);

  const sent = rtpToBob();
  const gaps = [...Array(99).fill(20), 1020];
  expect(steps(sent.map(({ at }) => at))).toEqual(gaps);
  expect(
    steps(sent.map(({ packet }) => timestampOf(packet))).map((step) => (step | 0) / 8),
  ).toEqual(gaps);
  expect(new Set(steps(sent.map(({ packet }) => sequenceOf(packet))))).toEqual(new Set([1]));
  expect(sent.flatMap(({ packet }, index) => (packet[1] & 0x80 ? index : []))).toEqual([0, 100]);
});

test('late timers are made up for', async () => {
  const { clock, alice, bob } = await startCall({ codecs });
  const after = clock.after.bind(clock);
  vi.spyOn(clock, 'after').mockImplementation((delay, callback) => after(delay + 73, callback));
  const [start, packets] = [clock.now(), collect(bob, 'rtp')];
  async function* frames() {
    for (let count = 0; count < 200; count++) yield new Int16Array(160);
  }
  await clock.run(alice.play(frames()));
  expect(clock.now() - start).toBeLessThan(4200);
  expect(new Set(steps(packets.map(timestampOf)).map((step) => step | 0))).toEqual(new Set([160]));
});

test('chunks of any size are pulled no faster than they play, and may be reused', async () => {
  const { clock, alice, bob } = await startCall({ codecs });
  const [frames, all, start] = [collect(bob, 'audio'), numberedFrames(40), clock.now()];
  async function* chunks() {
    const chunk = new Int16Array(700);
    for (let at = 0, turn = 0; at < all.length; turn++) {
      expect(at / 8 - (clock.now() - start)).toBeLessThanOrEqual(20);
      const part = all.subarray(at, at + [1, 700, 0, 159, 33][turn % 5]);
      chunk.fill(-1).set(part);
      at += part.length;
      yield chunk.subarray(0, part.length);
    }
  }
  await clock.run(alice.play(chunks()));
  await clock.advance(200);
  expect(frames.flatMap((frame) => [...frame])).toEqual([...all]);
});

test('a slow source makes a pause, not a burst', async () => {
  const { clock, alice, rtpToBob } = await startCall({ codecs });
  async function* speech() {
    yield numberedFrames(2);
    await sleep(clock, 300);
    yield numberedFrames(3);
  }
  await clock.run(alice.play(speech()));
  await clock.advance(20);
  expect(steps(rtpToBob().map(({ at }) => at))).toEqual([20, 320, 20, 20]);
});

test('a play waits for the answer and through a hold, and loses nothing', async () => {
  const { clock, alice, bob, negotiate } = await twoSides({ codecs });
  const [frames, playing] = [collect(bob, 'audio'), alice.play(numberedFrames(10))];
  await clock.advance(1000);
  await negotiate();
  await clock.advance(115);
  await negotiate({ from: bob, hold: true });
  await clock.advance(5000);
  await negotiate({ from: bob });
  await clock.run(playing);
  await clock.advance(200);
  expect(numbersOf(frames)).toEqual(counting(10));
});

test('a play waits for ICE, so that its start is heard', async () => {
  const { clock, open, connect, farSite } = scene(NATS.symmetric);
  const [alice, bob] = [await open({ codecs }), await open({ codecs }, farSite(NATS.symmetric))];
  const frames = [collect(alice, 'audio'), collect(bob, 'audio')];
  const playing = Promise.all([alice, bob].map((side) => side.play(numberedFrames(20))));
  await connect(alice, bob);
  await clock.run(playing);
  await clock.advance(300);
  expect(frames.map(numbersOf)).toEqual([counting(20), counting(20)]);
});

test('an abort or the end of the call stops a play, ends its source, and leaves no timer', async () => {
  const { clock, alice, bob } = await startCall({ codecs });
  const [abort, ended] = [new AbortController(), vi.fn()];
  async function* endless(length: number) {
    try {
      while (true) yield new Int16Array(length);
    } finally {
      ended();
    }
  }
  const first = alice.play(endless(160), { signal: abort.signal });
  const [second, keys] = [alice.play(endless(0)), alice.sendDtmf('1'.repeat(50))];
  // Nobody awaits these, and the run would fail on an unhandled rejection.
  void alice.play(numberedFrames(1));
  bob.on('dtmf', async () => void (await bob.play(numberedFrames(500))));
  await clock.advance(100);
  abort.abort();
  await expect(first).rejects.toMatchObject({ code: 'ABORTED' });
  await clock.advance(100);
  await Promise.all([alice.close(), bob.close()]);
  for (const work of [second, keys, alice.play(numberedFrames(1)), alice.sendDtmf('1')]) {
    await expect(work).rejects.toMatchObject({ code: 'CLOSED' });
  }
  await clock.advance(10);
  expect([ended.mock.calls.length, clock.pendingTimers]).toEqual([2, 0]);
});

test('what cannot be played is refused with the reason, and the next play goes on', async () => {
  const { clock, alice } = await startCall();
  async function* yielding(value: unknown) {
    yield value instanceof Error ? Promise.reject(value) : value;
  }
  for (const wrong of [Buffer.alloc(320), undefined, yielding(new Float32Array(160))]) {
    await expect(alice.play(wrong as never)).rejects.toThrow('play takes an Int16Array');
  }
  await expect(alice.play(yielding(new Error('no disk')) as never)).rejects.toThrow('no disk');
  await clock.run(alice.play(new Int16Array(1)));
  expect(alice.packets.sent).toBe(1);

  const bare = await startCall({ codecs: [{ payloadType: 18, name: 'G729', clockRate: 8000 }] });
  await expect(bare.clock.run(bare.alice.play(new Int16Array(1)))).rejects.toThrow(
    'cannot play in G729/8000. Give that codec an encode',
  );
});

test("a host's codec has its own rate, and a coder for each call", async () => {
  const createCoder = vi.fn(() => LINEAR);
  const wide = { payloadType: 110, name: 'G722', clockRate: 8000, createCoder };
  const { clock, alice, bob, wire } = await startCall({ codecs: [wide] });
  const heard: number[][] = [];
  bob.on('audio', (samples, rate) => heard.push([samples.length, rate]));
  await clock.run(alice.play(numberedFrames(4)));
  await clock.advance(200);
  expect(heard).toEqual(Array(2).fill([320, 16_000]));
  expect(steps(wire.map(({ packet }) => timestampOf(packet)))[0] | 0).toBe(160);
  expect([alice.sampleRate, createCoder.mock.calls.length]).toEqual([16_000, 2]);
});

test('nothing is decoded while nobody listens, and a decoder that throws makes a gap', async () => {
  const decode = vi.fn((payload: Uint8Array) => {
    if (payload[0] % 2 === 0) throw new Error('bad frame');
    return LINEAR.decode(payload);
  });
  const { clock, alice, bob } = await startCall({ codecs: [{ ...LINEAR, decode }] });
  await clock.run(alice.play(numberedFrames(10)));
  await clock.advance(200);
  expect(decode).not.toHaveBeenCalled();
  const frames = collect(bob, 'audio');
  await clock.run(alice.play(numberedFrames(5)));
  await clock.advance(10);
  await bob.close();
  expect(numbersOf(frames)).toEqual([1, 0, 3, 0, 5]);
  expect(bob.warnings).toEqual(['cannot decode L16/8000']);
});

test('reports give both sides the loss, jitter and round trip', async () => {
  const { clock, alice, bob, network } = await startCall({}, {}, { rtt: 80 });
  let count = 0;
  network.tamper = (packet, isToBob) =>
    isToBob && packet[1] < 200 && ++count % 10 === 5 ? [] : [packet];
  void bob.play(numberedFrames(1000));
  await clock.run(alice.play(numberedFrames(1000)));
  const [lossy, clean] = [0.1, 0].map((loss) => ({ loss: expect.closeTo(loss, 1.5), jitter: 0 }));
  const roundTrip = expect.closeTo(80, 1);
  expect(alice.stats).toMatchObject({ inbound: clean, outbound: lossy, roundTrip });
  expect(bob.stats).toMatchObject({ inbound: lossy, outbound: clean, roundTrip });
});

test('what comes while we hold is neither heard nor lost', async () => {
  const { clock, alice, bob } = await startCall();
  const frames = collect(alice, 'audio');
  void bob.play(numberedFrames(20));
  await clock.advance(100);
  await clock.run(alice.offer({ hold: true }));
  await clock.advance(100);
  alice.withdrawOffer();
  await clock.advance(500);
  expect([alice.packets.ignored, alice.stats.inbound.lost, frames.length]).toEqual([5, 0, 20]);
});

test("a host's packets pass unchanged, and its RTCP takes the place of ours", async () => {
  const { clock, alice, bob } = await startCall();
  const [rtp, rtcp] = [collect(bob, 'rtp'), collect(bob, 'rtcp')];
  const sent = [7, 9, 8, 8].map((sequence) => rtpPacket({ sequence }));
  const report = Buffer.from('80c90001cafebabe', 'hex');
  expect([...sent.map((packet) => alice.send(packet)), alice.sendRtcp(report)]).not.toContain(
    false,
  );
  await clock.advance(20_000);
  expect([rtp, rtcp]).toEqual([sent, [report]]);
});
