import { expect, test } from 'vitest';
import { encode } from '../../lib/wire/encode.js';
import { encodeChannelData } from '../../lib/wire/turn/channel-data.js';
import { turnMessage } from '../../lib/wire/turn/messages.js';
import { portUnreachable, udp } from '../pcap/files.js';
import {
  DESK_PHONE,
  kindsOf,
  PBX,
  PUBLIC,
  rtp,
  type Scene,
  scripted,
  sdp,
  TRUNK,
} from './scene.js';
import { CHECK, endpoint, exchange, ice, refusal, SERVER } from './stun-scenes.js';

const WHOLE: [number, number] = [120, 5000];
const INCOMPLETE = ['note capture-incomplete'];
const ways = (offer: string, answer: string) => ({
  offer: { attributes: [offer] },
  answer: { attributes: [answer] },
});

function held(hold: object, by = PBX) {
  return (scene: Scene) => {
    scene
      .dialog(PBX, TRUNK)
      .invite(0)
      .invite(3000, { ...hold, by })
      .invite(9000, { by })
      .bye(12_000);
    scene.bothWays(PBX, TRUNK, [120, 3100]);
    scene.audio(PBX.media, TRUNK.media, [9120, 12_000], { firstSequence: 119 });
    scene.audio(TRUNK.media, PBX.media, [9120, 12_000], { ssrc: 3 });
  };
}

const SCENES: [string, string[], (scene: Scene) => unknown][] = [
  ['a hold by sendonly, without music', [], held(ways('sendonly', 'recvonly'))],
  ['a hold by the peer', [], held(ways('sendonly', 'recvonly'), TRUNK)],
  ['a hold by inactive', [], held(ways('inactive', 'inactive'))],
  ['a hold by 0.0.0.0', [], held({ offer: { endpoint: '0.0.0.0:10000' } })],
  [
    'a hold by UPDATE',
    [],
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK).invite(0);
      const update = dialog.request(3000, PBX, 'UPDATE', {
        body: sdp(PBX, { attributes: ['sendonly'] }),
      });
      update.respond(3010, '200 OK', { body: sdp(TRUNK, { attributes: ['recvonly'] }) });
      dialog.bye(9000);
      scene.audio(PBX.media, TRUNK.media, [120, 9000]);
      scene.audio(TRUNK.media, PBX.media, [120, 3000]);
    },
  ],
  [
    'an announcement that is sendonly from the start',
    [],
    (scene) => {
      scene.dialog(PBX, TRUNK).invite(0, ways('sendonly', 'recvonly')).bye(5000);
      scene.audio(PBX.media, TRUNK.media, WHOLE);
    },
  ],
  [
    'comfort noise and then silence',
    ['note audio-stopped'],
    (scene) => {
      scene.call(PBX, TRUNK, 9000);
      scene.audio(PBX.media, TRUNK.media, [120, 9000]);
      scene.audio(TRUNK.media, PBX.media, [120, 1000], { firstSequence: 0 });
      scene.send(1000, TRUNK.media, PBX.media, rtp(44, { payloadType: 13 }));
    },
  ],
  [
    'a sender that pauses without comfort noise',
    ['warning audio-stopped'],
    (scene) => {
      scene.call(PBX, TRUNK, 9000);
      scene.audio(PBX.media, TRUNK.media, [120, 9000]);
      scene.audio(TRUNK.media, PBX.media, [120, 1120], { firstSequence: 0 });
      scene.audio(TRUNK.media, PBX.media, [3000, 4000], { firstSequence: 50 });
    },
  ],
  [
    'pjsip before anybody speaks',
    ['warning audio-stopped'],
    (scene) => {
      const edit = (text: string) =>
        text.replace('s=-', 's=pjmedia').replace(/(?<=Length: )\d+/, (n) => `${Number(n) + 6}`);
      const invite = scene.dialog(PBX, TRUNK).request(0, PBX, 'INVITE', { body: sdp(PBX) });
      invite.respond(100, '200 OK', { body: sdp(TRUNK), edit });
      scene.audio(PBX.media, TRUNK.media, WHOLE);
      scene.audio(TRUNK.media, PBX.media, [120, 720]);
    },
  ],
  [
    'a phone that sends from its second address',
    [],
    (scene) => {
      scene.call(DESK_PHONE, { ...PBX, advertised: PBX.media, seenAs: undefined });
      scene.audio('192.168.1.51:4000', PBX.media, WHOLE);
      scene.audio(PBX.media, DESK_PHONE.media, WHOLE);
    },
  ],
  [
    'early media, and no answer',
    [],
    (scene) => {
      const caller = { ...PBX, advertised: PBX.media };
      const invite = scene
        .dialog(caller, TRUNK)
        .request(0, caller, 'INVITE', { body: sdp(caller) });
      invite.respond(100, '183 Progress', { body: sdp(TRUNK) });
      scene.audio(TRUNK.media, PBX.media, [120, 9000]);
      invite.respond(9000, '487 Request Terminated');
    },
  ],
  [
    'ringing until the capture ends',
    [],
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .request(0, PBX, 'INVITE', { body: sdp(PBX) })
        .respond(50, '180 Ringing');
      scene.send(60_000, PBX.sip, TRUNK.sip, '\r\n\r\n');
    },
  ],
  [
    'early media from one server, and the answer from another',
    [],
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK);
      const invite = dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) });
      invite.respond(100, '183 Progress', { body: sdp(TRUNK, { endpoint: '198.51.100.30:6000' }) });
      scene.audio('198.51.100.30:6000', PBX.media, [120, 6000], { ssrc: 7 });
      dialog.calleeTag = 'second';
      invite.respond(6000, '200 OK', { body: sdp(TRUNK) });
      invite.ack(6010);
      scene.bothWays(PBX, TRUNK, [6020, 9000]);
      dialog.bye(9000);
    },
  ],
  [
    'a challenge, and a second INVITE a minute later',
    [],
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK);
      dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) }).respond(10, '407 Who');
      dialog.invite(60_000).bye(63_000);
      scene.bothWays(PBX, TRUNK, [60_120, 63_000]);
    },
  ],
  [
    'a refused offer, and a second one that is taken',
    [],
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK);
      dialog
        .request(0, PBX, 'INVITE', { body: sdp(PBX, { format: 'RTP/SAVP 0' }) })
        .respond(10, '488 No');
      dialog.invite(20).bye(5000);
      scene.bothWays(PBX, TRUNK, WHOLE);
    },
  ],
  [
    'a refused re-INVITE',
    [],
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK).invite(0);
      dialog
        .request(2000, PBX, 'INVITE', { body: sdp(PBX, { endpoint: PBX.media }) })
        .respond(2010, '488 No');
      dialog.bye(5000);
      scene.bothWays(PBX, TRUNK, WHOLE);
    },
  ],
  [
    'a private address that the peer ignores',
    ['note private-address'],
    (scene) => {
      scene.call({ ...PBX, advertised: PBX.media }, TRUNK);
      scene.bothWays(PBX, TRUNK, WHOLE);
    },
  ],
  [
    "a peer's private address that is ignored after a moment",
    ['note peer-behind-nat'],
    (scene) => {
      scene.call(PBX, { ...TRUNK, advertised: '10.0.0.7:4000' });
      scene.audio(PBX.media, '10.0.0.7:4000', [120, 300]);
      scene.bothWays(PBX, TRUNK, [300, 5000]);
    },
  ],
  [
    'a call inside the LAN',
    [],
    (scene) => {
      scene.call(DESK_PHONE, { ...PBX, advertised: PBX.media, seenAs: undefined });
      scene.bothWays(DESK_PHONE, PBX, WHOLE);
    },
  ],
  ['SIP alone', INCOMPLETE, (scene) => scene.call(PBX, TRUNK)],
  [
    'a call of one second',
    INCOMPLETE,
    (scene) => {
      scene.call(PBX, TRUNK, 1100);
      scene.audio(PBX.media, TRUNK.media, [120, 1100]);
    },
  ],
  [
    'a re-INVITE to direct media',
    INCOMPLETE,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .invite(0)
        .invite(2000, { offer: { endpoint: '198.51.100.77:4000' } })
        .bye(20_000);
      scene.bothWays(PBX, TRUNK, [120, 2200]);
    },
  ],
  [
    'a re-INVITE to other ports',
    [],
    (scene) => {
      const moved = { ...TRUNK, media: '198.51.100.21:31000' };
      scene
        .dialog(PBX, TRUNK)
        .invite(0)
        .invite(3000, { by: TRUNK, offer: { endpoint: moved.media } })
        .bye(8000);
      scene.bothWays(PBX, TRUNK, [120, 3100]);
      scene.bothWays(PBX, moved, [3120, 8000]);
    },
  ],
  [
    'a switch to fax',
    [],
    (scene) => {
      const edit = (text: string) => text.replace('m=audio', 'm=image');
      const dialog = scene.dialog(PBX, TRUNK).invite(0);
      dialog
        .request(3000, PBX, 'INVITE', { body: sdp(PBX), edit })
        .respond(3010, '200 OK', { body: sdp(TRUNK), edit });
      dialog.bye(20_000);
      scene.bothWays(PBX, TRUNK, [120, 3000]);
      scene.audio(TRUNK.media, PBX.media, [3000, 9000], { ssrc: 2 });
    },
  ],
  [
    'a 200 whose first two ACKs were lost',
    [],
    (scene) => {
      const invite = scene.dialog(PBX, TRUNK).request(0, PBX, 'INVITE', { body: sdp(PBX) });
      for (const time of [100, 600, 1600]) {
        invite.respond(time, '200 OK', { body: sdp(TRUNK) });
        invite.ack(time + 1);
      }
      scene.bothWays(PBX, TRUNK, [120, 6000]);
    },
  ],
  [
    'ICMP errors at both ends of a call',
    [],
    (scene) => {
      scene.call(PBX, TRUNK);
      scene.bothWays(PBX, TRUNK, WHOLE);
      const error = portUnreachable(
        '198.51.100.20',
        '192.168.1.10',
        udp(PBX.media, TRUNK.media, rtp(1, {})),
      );
      for (const time of [130, 150, 4990, 5010]) scene.add(time, error);
    },
  ],
  [
    'ICE with private candidates and checks that fail',
    [],
    (scene) => {
      const offer = { endpoint: PBX.media, attributes: ice('us', PBX.media) };
      const answer = {
        endpoint: '10.0.0.7:4000',
        attributes: ice('them', '10.0.0.7:4000', TRUNK.media),
      };
      scene.dialog(PBX, TRUNK).invite(0, { offer, answer }).bye(5000);
      for (const time of [110, 600, 1600])
        exchange(scene, time, [PBX.media, '10.0.0.7:4000'], CHECK);
      exchange(scene, 115, [PBX.media, TRUNK.media], CHECK, { attributes: {} });
      scene.bothWays(PBX, TRUNK, [200, 5000]);
    },
  ],
  [
    'audio through a TURN relay',
    [],
    (scene) => {
      const [relayed, peer, path] = [
        '198.51.100.14:50000',
        endpoint(TRUNK.media),
        [PBX.media, SERVER],
      ];
      const allocate = turnMessage('request', 'Allocate', {});
      exchange(scene, 1, path, allocate, refusal(401));
      exchange(
        scene,
        2,
        path,
        allocate,
        turnMessage(
          'success',
          'Allocate',
          { relayed: endpoint(relayed) },
          {},
          '2'.padStart(24, '0'),
        ),
      );
      scene.call({ ...PBX, advertised: relayed }, TRUNK);
      scene.send(
        110,
        PBX.media,
        SERVER,
        encode(turnMessage('request', 'ChannelBind', { peer, channelNumber: 0x4001 })),
      );
      for (let index = 0; index < 240; index++) {
        const data = rtp(index, { ssrc: 2 });
        scene.send(
          120 + 20 * index,
          PBX.media,
          SERVER,
          encodeChannelData(0x4001, rtp(index, {}), false),
        );
        scene.send(
          120 + 20 * index,
          SERVER,
          PBX.media,
          encode(turnMessage('indication', 'Data', { peer, data })),
        );
      }
    },
  ],
  [
    "a NAT check's probes that are meant to go unanswered",
    INCOMPLETE,
    (scene) => {
      const attributes = { changeRequest: { address: true, port: true } };
      for (const time of [0, 500, 1500]) exchange(scene, time, [PBX.media, SERVER], { attributes });
    },
  ],
  [
    'a capture on the router, with each packet on both sides',
    [],
    (scene) => {
      const outside = { ...PBX, sip: `${PUBLIC}:5060`, media: `${PUBLIC}:10000` };
      for (const side of [PBX, outside]) {
        scene.dialog(side, TRUNK, 'one').invite(0).bye(5000);
        scene.bothWays(side, TRUNK, WHOLE);
        for (const time of [0, 2000, 4000])
          exchange(scene, time, [side.media, SERVER], { attributes: {} }, { attributes: {} });
      }
    },
  ],
];

test.each(SCENES)('%s is no fault', async (_, kinds, script) => {
  expect(kindsOf(await scripted(script).diagnose())).toEqual(kinds);
});
