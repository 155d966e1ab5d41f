import { expect, test } from 'vitest';
import { diagnose } from '../../lib/diagnose/index.js';
import { pcap } from '../pcap/files.js';
import {
  busyScene,
  DESK_PHONE,
  EPOCH,
  kindsOf,
  PBX,
  PUBLIC,
  Scene,
  scripted,
  sdp,
  TRUNK,
} from './scene.js';

const WHOLE: [number, number] = [120, 5000];
const INSIDE = { user: TRUNK.user, sip: PBX.sip, media: '192.168.1.10:10002' };

test('a call has its parties, and each direction its endpoints, packets, loss and gaps', async () => {
  const scene = new Scene();
  scene.call(PBX, TRUNK);
  scene.audio(PBX.media, TRUNK.media, WHOLE);
  scene.audio(TRUNK.media, PBX.media, WHOLE, {
    drop: (index) => index === 3 || (index >= 100 && index < 120),
  });
  const { calls } = await scene.diagnose();
  expect(calls).toMatchObject([
    {
      from: 'sip:100@example.org',
      to: 'sip:+15550123@example.org',
      startTime: EPOCH,
      outcome: 'answered',
      duration: 4900,
      endedBy: 'caller',
      capturedAt: 'caller',
      audio: [
        {
          sender: 'caller',
          promised: TRUNK.media,
          source: PBX.media,
          packets: 244,
          lost: 0,
          gaps: 0,
        },
        {
          promised: `${PUBLIC}:10000`,
          destination: PBX.media,
          packets: 223,
          lost: 21,
          gaps: 1,
          longestGap: 420,
          codec: 'PCMU',
        },
      ],
    },
  ]);
  const labels = calls[0].messages.map(({ label }) => label);
  expect(labels).toEqual(['INVITE', '100 Trying', '200 OK', 'ACK', 'BYE', '200 OK']);
});

test("a PBX's legs are linked, and the one that gets no audio has the fault", async () => {
  const scene = new Scene();
  scene.dialog(DESK_PHONE, INSIDE, 'inner').invite(0).bye(5000);
  scene.dialog(PBX, TRUNK, 'outer').invite(5).bye(5005);
  scene.audio(DESK_PHONE.media, INSIDE.media, WHOLE);
  scene.audio(PBX.media, TRUNK.media, WHOLE);
  const { calls } = await scene.diagnose();
  expect(calls.map((call) => [call.callId, call.otherLeg, kindsOf(call)])).toEqual([
    ['inner', 'outer', ['note no-audio-sent']],
    ['outer', 'inner', ['fault inbound-blocked']],
  ]);
});

test('a hold on one leg is no fault on the other', async () => {
  const scene = new Scene();
  const hold = { offer: { attributes: ['inactive'] }, answer: { attributes: ['inactive'] } };
  scene.dialog(DESK_PHONE, INSIDE).invite(0).invite(3000, hold).bye(9000);
  scene.dialog(PBX, TRUNK).invite(5).bye(9005);
  scene.bothWays(DESK_PHONE, INSIDE, [120, 3000]);
  scene.audio(PBX.media, TRUNK.media, [120, 3000]);
  scene.audio(TRUNK.media, PBX.media, [120, 9000]);
  expect(kindsOf(await scene.diagnose())).toEqual(['note no-audio-sent']);
});

test.each([
  ['passes the SDP on', undefined, [244, 244]],
  ['relays the audio', ['192.168.1.2:7000', '192.168.1.2:7002'], [244, 244, 244, 244]],
])('a call through a proxy that %s is one call', async (_, relay, packets) => {
  const callee = { user: '200', sip: '192.168.1.60:5060', media: '192.168.1.60:4000' };
  const near = { ...callee, sip: '192.168.1.2:5060', media: relay?.[0] ?? callee.media };
  const far = { ...DESK_PHONE, sip: '192.168.1.2:5062', media: relay?.[1] ?? DESK_PHONE.media };
  const scene = new Scene();
  scene.dialog(DESK_PHONE, near, 'one').invite(0).bye(5000);
  scene.dialog(far, callee, 'one').invite(1).bye(5001);
  scene.bothWays(DESK_PHONE, near, WHOLE);
  if (relay) scene.bothWays(far, callee, WHOLE);
  const { calls, findings } = await scene.diagnose();
  expect(findings).toEqual([]);
  expect(calls.map(({ audio }) => audio.map((direction) => direction.packets))).toEqual([packets]);
});

test('calls that follow each other on the same ports keep their own packets', async () => {
  const scene = new Scene();
  scene.call(PBX, TRUNK);
  scene.bothWays(PBX, TRUNK, WHOLE);
  scene.dialog(PBX, TRUNK).invite(5100).bye(8200);
  scene.audio(PBX.media, TRUNK.media, [5200, 8200]);
  const { calls } = await scene.diagnose();
  expect(calls.map((call) => [kindsOf(call), call.audio.map(({ packets }) => packets)])).toEqual([
    [[], [244, 244]],
    [['fault inbound-blocked'], [150, 0]],
  ]);
});

test('calls to a server that has one port for all keep their own packets', async () => {
  const scene = new Scene();
  for (let index = 0; index < 30; index++) {
    const phone = { ...DESK_PHONE, media: `192.168.1.50:${4000 + 2 * index}` };
    scene
      .dialog(phone, INSIDE)
      .invite(100 * index)
      .bye(100 * index + 2120);
    scene.bothWays(phone, INSIDE, [100 * index + 120, 100 * index + 2120]);
  }
  const { calls, findings } = await scene.diagnose();
  expect(findings).toEqual([]);
  expect(calls.flatMap(({ audio }) => audio.map(({ packets }) => packets))).toEqual(
    Array(60).fill(100),
  );
});

test('a capture that begins in mid-call is judged from its first re-INVITE', async () => {
  const scene = new Scene();
  scene.dialog(PBX, TRUNK).invite(0).invite(2000).bye(7000);
  scene.audio(PBX.media, TRUNK.media, [120, 7000]);
  const diagnosis = await diagnose(pcap(scene.packets.slice(20)));
  expect(kindsOf(diagnosis)).toEqual(['fault inbound-blocked']);
});

test('a capture of one direction alone says so', async () => {
  const scene = new Scene();
  const dialog = scene.dialog(PBX, TRUNK);
  dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) }).ack(110);
  scene.audio(PBX.media, TRUNK.media, WHOLE);
  const { findings } = await scene.diagnose();
  expect(findings).toMatchObject([
    { severity: 'note', message: expect.stringMatching(/one direction only/) },
  ]);
});

test('a straggler of a finished call begins no new one', async () => {
  const scene = scripted((scene) => {
    const invite = scene.dialog(PBX, TRUNK).request(0, PBX, 'INVITE', { body: sdp(PBX) });
    for (const time of [10, 9000]) invite.respond(time, '486 Busy Here');
  });
  expect((await scene.diagnose()).calls).toMatchObject([
    { outcome: 'rejected', status: '486 Busy Here' },
  ]);
});

test('beyond its limits a diagnosis counts all, and keeps the calls with trouble', async () => {
  const ended: string[] = [];
  const onCall = ({ callId }: { callId: string }) => ended.push(callId);
  const { calls, summary } = await busyScene(100).diagnose({ maxCalls: 8, onCall });
  expect(ended).toHaveLength(100);
  expect(summary).toMatchObject({ calls: 100, callsWithFault: 6, callsWithAudio: 94 });
  expect(calls.map(({ findings }) => findings.length).sort()).toEqual([0, 0, 1, 1, 1, 1, 1, 1]);
});

test('the option call prefers the very Call-ID to those that contain it', async () => {
  const scene = new Scene();
  for (const [index, id] of ['a10', 'a1', 'a11'].entries()) {
    scene
      .dialog(PBX, TRUNK, id)
      .invite(9000 * index)
      .bye(9000 * index + 500);
  }
  const idsFor = async (call: string) =>
    (await scene.diagnose({ call })).calls.map(({ callId }) => callId);
  expect(await idsFor('a1')).toEqual(['a1']);
  expect(await idsFor('1')).toEqual(['a10', 'a1', 'a11']);
});

test('a stream that never ends can be aborted', async () => {
  const controller = new AbortController();
  async function* stalled() {
    yield pcap([]);
    controller.abort();
    await new Promise(() => {});
  }
  await expect(diagnose(stalled(), { signal: controller.signal })).rejects.toMatchObject({
    code: 'ABORTED',
  });
});
