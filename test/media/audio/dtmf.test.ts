import { expect, test } from 'vitest';
import { DtmfReceiver } from '../../../lib/media/audio/dtmf/receiver.js';
import { sequenceOf, ssrcOf, timestampOf } from '../../../lib/rtp/header.js';
import { writeTelephoneEvent } from '../../../lib/rtp/telephone-event.js';
import { G711 } from '../../../lib/sdp/codecs.js';
import { rtpPacket } from '../../rtp/packets.js';
import { collect, LINEAR, numberedFrames, startCall, twoSides } from './call.js';

const EVENT = { payloadType: 100, name: 'telephone-event', clockRate: 8000 };

test('a key is one timestamp with a growing duration and three ends, in the stream of the audio', async () => {
  const { clock, alice, rtpToBob } = await startCall();
  const playing = alice.play(numberedFrames(20));
  await clock.advance(100);
  await clock.run(Promise.all([alice.sendDtmf('#'), playing]));
  const packets = rtpToBob().map(({ packet }) => packet);
  const events = packets.filter(({ length }) => length === 16);
  expect(events.map((packet) => `${packet[1]} ${packet.toString('hex', 12)}`)).toEqual([
    '229 0b0a00a0',
    ...['0b0a0140', '0b0a01e0', '0b0a0280', '0b8a0320', '0b8a0320', '0b8a0320'].map(
      (hex) => `101 ${hex}`,
    ),
  ]);
  expect(events.map((packet) => (timestampOf(packet) - timestampOf(packets[0])) | 0)).toEqual(
    Array(7).fill(800),
  );
  expect(
    new Set(packets.map((packet, at) => `${ssrcOf(packet)} ${sequenceOf(packet) - at}`)).size,
  ).toBe(1);
});

test('only a host that lists telephone-event sees it, and keys go into the stream of its packets', async () => {
  const { clock, alice, bob, offer } = await startCall({}, { codecs: [...G711, EVENT] });
  const [atAlice, atBob] = [collect(alice, 'rtp'), collect(bob, 'rtp')];
  const keys = [collect(alice, 'dtmf'), collect(bob, 'dtmf')];
  alice.send(rtpPacket({ sequence: 10 }));
  await clock.run(Promise.all([alice.sendDtmf('1'), bob.sendDtmf('2')]));
  alice.send(rtpPacket({ sequence: 11 }));
  await clock.advance(20);

  expect(offer).toContain('a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15');
  expect([alice, bob].map(({ codecs }) => codecs.length)).toEqual([2, 3]);
  expect([keys, atAlice]).toEqual([[['2'], ['1']], []]);
  expect(atBob.map(sequenceOf)).toEqual([10, 11, 12, 13, 14, 15, 16, 17, 18]);
  expect(new Set(atBob.map(ssrcOf))).toEqual(new Set([0xcafebabe]));
});

test("each direction uses its own numbers, and events have the audio's clock rate", async () => {
  const opus = { ...LINEAR, payloadType: 101, name: 'opus', clockRate: 48_000, channels: 2 };
  const { clock, alice, bob, negotiate, network, rtpToBob } = await twoSides({
    codecs: [opus, ...G711],
  });
  const renumber = (sdp: string, role: string) =>
    role === 'answer' ? sdp.replace(/(?<=[: ])10([12])\b/g, '12$1') : sdp;
  const { offer } = await negotiate({ edit: renumber });
  expect(offer).toMatch(/102 telephone-event\/48000.*103 telephone-event\/8000/s);
  const [frames, keys] = [collect(alice, 'audio'), collect(alice, 'dtmf')];
  network.tamper = (packet, isToBob) => (isToBob ? [] : [packet]);
  const speak = (side: typeof alice) =>
    side.play(new Int16Array(960)).then(() => side.sendDtmf('7'));
  await clock.run(Promise.all([alice, bob].map(speak)));
  expect(new Set(rtpToBob().map(({ packet }) => packet[1] & 0x7f))).toEqual(new Set([121, 122]));
  expect(rtpToBob().at(-1)?.packet.readUInt16BE(14)).toBe(4800);
  expect([frames.map(({ length }) => length), keys]).toEqual([[960], ['7']]);
});

test('a key that outlasts the duration field goes on in segments, and is heard once', async () => {
  const opus = { ...LINEAR, payloadType: 101, name: 'opus', clockRate: 48_000, channels: 2 };
  const { clock, alice, bob, rtpToBob } = await startCall({ codecs: [opus] }, { codecs: [opus] });
  const keys = collect(bob, 'dtmf');
  await clock.run(alice.sendDtmf('1', { duration: 3000 }));
  const events = rtpToBob().flatMap(({ packet }) => (packet.length === 16 ? [packet] : []));
  const segments = new Map(events.map((packet) => [timestampOf(packet), packet.readUInt16BE(14)]));
  expect([...segments.values()]).toEqual([0xffff, 0xffff, 3 * 48_000 - 2 * 0xffff]);
  expect(keys).toEqual(['1']);
});

test('an abort lets go of the key that is down, and presses no other', async () => {
  const { clock, alice, bob, rtpToBob } = await startCall();
  const [keys, abort] = [collect(bob, 'dtmf'), new AbortController()];
  bob.once('dtmf', () => abort.abort());
  await expect(clock.run(alice.sendDtmf('123', abort))).rejects.toMatchObject({ code: 'ABORTED' });
  await clock.advance(1000);
  expect([keys, rtpToBob().at(-1)?.packet[13]]).toEqual([['1'], 0x8a]);
});

test('keys that cannot be sent are refused before any is', async () => {
  const { clock, alice, negotiate } = await twoSides();
  await negotiate({ edit: (sdp) => sdp.replace(' 101\r', '\r') });
  await expect(alice.sendDtmf('12x')).rejects.toThrow('0-9, *, # and A-D, not "12x"');
  await expect(alice.sendDtmf(12 as never)).rejects.toThrow('takes a string');
  await expect(alice.sendDtmf('1', { duration: 0 })).rejects.toThrow('40 to 8000 ms');
  await expect(clock.run(alice.sendDtmf('1'))).rejects.toThrow('has no telephone-event');
  await expect(clock.run(alice.sendDtmf('1', { method: 'info' }))).rejects.toThrow(
    'only a SIP call',
  );
  expect(alice.packets.sent).toBe(0);
});

test.each([
  ['application/dtmf-relay', 'Signal=5\r\nDuration=160\r\n', '5'],
  ['Application/DTMF-Relay; charset=utf-8', 'Duration= 250\nsignal = 11', '#'],
  ['application/dtmf-relay', 'Signal=a', 'A'],
  ['application/dtmf', '*\r\n', '*'],
  ['application/dtmf-relay', 'Signal=16', ''],
  ['application/dtmf', '', ''],
  ['text/plain', 'Signal=5', ''],
])('an INFO of %s with %j', (type, body, expected) => {
  let keys = '';
  const receiver = new DtmfReceiver((key) => (keys += key));
  expect([receiver.receiveInfo(type, body, 0), keys]).toEqual([expected !== '', expected]);
});

test('a key that comes both by RTP and by INFO counts once', () => {
  const keys: string[] = [];
  const receiver = new DtmfReceiver((key) => keys.push(key));
  for (const [index, key] of [...'112'].entries()) {
    const packet = rtpPacket({ timestamp: 1600 * index }, writeTelephoneEvent(key, 800, true));
    receiver.receiveRtp(packet, 200 * index);
    receiver.receiveInfo('application/dtmf', key, 200 * index + 100);
  }
  receiver.receiveInfo('application/dtmf', '2', 700);
  expect(keys.join('')).toBe('1122');
});
