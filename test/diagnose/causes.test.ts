import { expect, test } from 'vitest';
import { TURN_METHODS } from '../../lib/wire/turn/messages.js';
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
const UNCONFIGURED = { ...PBX, advertised: PBX.media };
const STALE = { ...PBX, advertised: '203.0.113.99:10000' };
/** A PBX with a public address, where the capture is taken, and a phone behind a NAT. */
const HOSTED = { ...TRUNK, hopLimit: 64, product: 'FreeSWITCH-mod_sofia/1.10' };
const REMOTE = {
  user: '7',
  sip: `${PUBLIC}:2060`,
  media: `${PUBLIC}:2400`,
  advertised: '10.0.0.7:4000',
  hopLimit: 50,
};

const oneWay =
  (caller = PBX, callee = TRUNK, local = caller) =>
  (scene: Scene) => {
    scene.call(caller, callee);
    scene.audio(local.media, (local === caller ? callee : caller).media, WHOLE);
  };

const refused = (status: string, format?: string, headers?: string[]) => (scene: Scene) => {
  const body = sdp(TRUNK, {
    format,
    attributes: format?.includes('SAVP') ? ['crypto:1 X inline:k'] : [],
  });
  scene.dialog(TRUNK, PBX).request(0, TRUNK, 'INVITE', { body }).respond(10, status, { headers });
};

function failedIce(scene: Scene) {
  const offer = { attributes: ice('us', PBX.media) };
  scene
    .dialog(PBX, TRUNK)
    .invite(0, { offer, answer: { attributes: ice('them', TRUNK.media) } })
    .bye(9000);
  for (const time of [200, 700, 1700, 3700]) exchange(scene, time, [PBX.media, TRUNK.media], CHECK);
}

const FAULTS: [string, string, RegExp, (scene: Scene) => unknown][] = [
  [
    'a private address in an offer',
    'private-address',
    /external_media_address.* to 203\.0\.113\.1 /,
    oneWay(UNCONFIGURED),
  ],
  [
    'a private address in an answer',
    'private-address',
    /callee \(192\.168\.1\.10\)/,
    oneWay(TRUNK, UNCONFIGURED, UNCONFIGURED),
  ],
  [
    'a private address in a late offer',
    'private-address',
    /The callee/,
    (scene) => {
      scene.dialog(TRUNK, UNCONFIGURED).invite(0, { offer: null }).bye(5000);
      scene.audio(PBX.media, TRUNK.media, WHOLE);
    },
  ],
  [
    'a private address in a re-INVITE',
    'private-address',
    /hears nothing/,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .invite(0)
        .invite(3000, { offer: { endpoint: PBX.media } })
        .bye(8000);
      scene.audio(PBX.media, TRUNK.media, [120, 8000]);
      scene.audio(TRUNK.media, PBX.media, [120, 3100]);
    },
  ],
  [
    'a private address of an echo test, which sends only RTCP',
    'private-address',
    /hears nothing/,
    (scene) => {
      scene.call(TRUNK, UNCONFIGURED, 7000);
      scene.report(5100, PBX.media, TRUNK.media, 0);
    },
  ],
  [
    'an old public address',
    'wrong-public-address',
    /203\.0\.113\.99 .* is 203\.0\.113\.1\./,
    oneWay(STALE),
  ],
  [
    'an old public address in an incoming call',
    'wrong-public-address',
    /INVITE was sent to 203\.0\.113\.1/,
    oneWay(TRUNK, STALE, STALE),
  ],
  [
    'an old public address that only STUN shows',
    'wrong-public-address',
    /A STUN server sees/,
    (scene) => {
      exchange(
        scene,
        0,
        [PBX.sip, SERVER],
        { attributes: {} },
        { attributes: { xorMappedAddress: endpoint(`${PUBLIC}:5060`) } },
      );
      oneWay({ ...STALE, seenAs: undefined })(scene);
    },
  ],
  [
    'the public address for a phone on the LAN',
    'local-net',
    /local_net/,
    oneWay(PBX, { ...DESK_PHONE, hopLimit: 63 }),
  ],
  [
    'audio sent to a private address',
    'peer-behind-nat',
    /FreeSWITCH: set apply-nat-acl/,
    (scene) => {
      scene.call(REMOTE, HOSTED);
      scene.audio(REMOTE.media, HOSTED.media, WHOLE);
      scene.audio(HOSTED.media, REMOTE.advertised, WHOLE);
    },
  ],
  [
    'a private address of a peer that sends nothing',
    'peer-behind-nat',
    /10\.0\.0\.7/,
    (scene) => {
      scene.call(PBX, REMOTE);
      scene.audio(PBX.media, REMOTE.advertised, WHOLE);
    },
  ],
  [
    'a port that a symmetric NAT has changed',
    'peer-behind-nat',
    /RTCP report says/,
    (scene) => {
      scene.call({ ...REMOTE, advertised: `${PUBLIC}:4000` }, HOSTED);
      scene.audio(REMOTE.media, HOSTED.media, WHOLE);
      scene.audio(HOSTED.media, `${PUBLIC}:4000`, WHOLE);
      scene.report(4000, REMOTE.media, HOSTED.media, 0);
    },
  ],
  [
    'no audio in an outgoing call',
    'inbound-blocked',
    /Forward the RTP ports .* to 192\.168\.1\.10/,
    oneWay(),
  ],
  ['no audio in an incoming call', 'inbound-blocked', /The callee \(192/, oneWay(TRUNK, PBX, PBX)],
  [
    'audio that a capturing router does not pass on',
    'inbound-blocked',
    /reaches the router/,
    (scene) => {
      oneWay()(scene);
      scene.audio(`${PUBLIC}:10000`, TRUNK.media, WHOLE);
      scene.audio(TRUNK.media, `${PUBLIC}:10000`, WHOLE, { ssrc: 2 });
    },
  ],
  [
    'a capturing side that sends nothing',
    'no-audio-sent',
    /192\.168\.1\.10\) sends no audio/,
    oneWay(PBX, TRUNK, TRUNK),
  ],
  [
    'audio that stops',
    'audio-stopped',
    /callee to the caller stopped 1\.9 s into/,
    (scene) => {
      oneWay()(scene);
      scene.audio(TRUNK.media, PBX.media, [120, 2000]);
    },
  ],
  [
    'audio that stops at an echo test',
    'audio-stopped',
    /caller to the callee stopped/,
    (scene) => {
      scene.call(TRUNK, PBX, 9000);
      scene.bothWays(TRUNK, PBX, [120, 2000]);
      scene.report(5100, PBX.media, TRUNK.media, 1);
    },
  ],
  [
    'audio that does not return after a hold',
    'audio-stopped',
    /did not come back/,
    (scene) => {
      const hold = { offer: { attributes: ['sendonly'] }, answer: { attributes: ['recvonly'] } };
      scene.dialog(PBX, TRUNK).invite(0).invite(3000, hold).invite(60_000).bye(65_000);
      scene.bothWays(PBX, TRUNK, [120, 3000]);
      scene.audio(PBX.media, TRUNK.media, [60_100, 65_000], { firstSequence: 120 });
    },
  ],
  [
    'a 200 without an ACK',
    'ack-missing',
    /Contact is 192\.168\.1\.10.*external_signaling_address/s,
    (scene) => {
      const invite = scene
        .dialog(TRUNK, { ...PBX, contact: PBX.sip })
        .request(0, TRUNK, 'INVITE', { body: sdp(TRUNK) });
      for (const time of [100, 600, 1600, 3600]) invite.respond(time, '200 OK', { body: sdp(PBX) });
      scene.bothWays(PBX, TRUNK, WHOLE);
    },
  ],
  [
    'an ACK that is sent and does not arrive',
    'ack-missing',
    /The ACK is sent to/,
    (scene) => {
      const invite = scene.dialog(PBX, TRUNK).request(0, PBX, 'INVITE', { body: sdp(PBX) });
      for (const time of [100, 600, 1600, 3600]) {
        invite.respond(time, '200 OK', { body: sdp(TRUNK) });
        invite.ack(time + 1);
      }
      scene.bothWays(PBX, TRUNK, WHOLE);
    },
  ],
  [
    'a codec that the callee names as the reason',
    'offer-refused',
    /no common codec.*G729.*allow=g729/s,
    refused('488 No', 'RTP/AVP 18', ['Warning: 305 pbx "Incompatible media format"']),
  ],
  [
    'an offer of SRTP alone',
    'offer-refused',
    /requires encryption \(SRTP by SDES\).*media_encryption=sdes/s,
    refused('488 No', 'RTP/SAVP 0'),
  ],
  [
    'a plain offer to one that wants SRTP',
    'offer-refused',
    /it requires encryption \(SRTP\), and the offer has none/,
    refused('488 SRTP Required'),
  ],
  [
    'a refusal without a reason',
    'offer-refused',
    /cannot tell which/,
    refused('606 Not Acceptable'),
  ],
  [
    "a refusal that the callee's other SDP explains",
    'offer-refused',
    /offer has G722, and the other side PCMU, PCMA/,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .request(0, PBX, 'INVITE', { body: sdp(PBX) })
        .respond(5, '486 Busy');
      refused('488 No', 'RTP/AVP 9')(scene);
    },
  ],
  [
    'an answer that declines the audio',
    'offer-refused',
    /port 0/,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .invite(0, { answer: { endpoint: '198.51.100.20:0' } })
        .bye(200);
    },
  ],
  [
    'an answer with another codec',
    'offer-refused',
    /no common codec/,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .invite(0, { answer: { format: 'RTP/AVP 18 101' } })
        .bye(200);
    },
  ],
  [
    'a Via that comes back changed',
    'sip-alg',
    /has become 203\.0\.113\.77/,
    (scene) => {
      const dialog = scene.dialog(PBX, TRUNK);
      const invite = dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) });
      invite.respond(100, '200 OK', {
        body: sdp(TRUNK),
        edit: (text) => text.replace(`UDP ${PUBLIC}`, 'UDP 203.0.113.77'),
      });
      scene.audio(PBX.media, TRUNK.media, WHOLE);
    },
  ],
  [
    'an SDP that has outgrown its Content-Length',
    'sip-alg',
    /6 bytes longer/,
    (scene) => {
      const edit = (text: string) => text.replaceAll('10.0.0.7', PUBLIC);
      const invite = scene
        .dialog(REMOTE, HOSTED)
        .request(0, REMOTE, 'INVITE', { body: sdp(REMOTE), edit });
      invite.respond(100, '200 OK', { body: sdp(HOSTED) });
      scene.audio(HOSTED.media, `${PUBLIC}:4000`, WHOLE);
    },
  ],
  [
    'an INVITE without a response',
    'request-unanswered',
    /4 times in 3\.5 s/,
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .request(0, PBX, 'INVITE', { body: sdp(PBX) })
        .repeat(500, 1500, 3500);
    },
  ],
  [
    'an INVITE to a closed port',
    'icmp-error',
    /INVITE to 198\.51\.100\.20:5060 .* port unreachable/,
    (scene) => {
      scene.dialog(PBX, TRUNK).request(0, PBX, 'INVITE', { body: sdp(PBX) });
      scene.add(
        9,
        portUnreachable('198.51.100.20', '192.168.1.10', udp(PBX.sip, TRUNK.sip, Buffer.alloc(9))),
      );
    },
  ],
  [
    'audio to a closed port',
    'icmp-error',
    /198\.51\.100\.20 sends 5 ICMP errors/,
    (scene) => {
      oneWay()(scene);
      const error = portUnreachable(
        '198.51.100.20',
        '192.168.1.10',
        udp(PBX.media, TRUNK.media, rtp(1, {})),
      );
      for (const time of [200, 1200, 2200, 3200, 4200]) scene.add(time, error);
    },
  ],
  ['ICE checks without an answer', 'ice-failed', /4 checks/, failedIce],
  [
    'a relay that refuses the secret',
    'turn-failed',
    /user name or secret/,
    (scene) => {
      const method = TURN_METHODS.Allocate;
      exchange(scene, 1, [PBX.media, SERVER], { method, attributes: {} }, refusal(401));
      exchange(
        scene,
        50,
        [PBX.media, SERVER],
        { method, attributes: { username: 'u' } },
        refusal(401),
      );
      failedIce(scene);
    },
  ],
  [
    'the loss of every fourth packet',
    'packet-loss',
    /25% of the audio from the callee/,
    (scene) => {
      oneWay()(scene);
      scene.audio(TRUNK.media, PBX.media, WHOLE, { drop: (index) => index % 4 === 1 });
    },
  ],
];

test.each(FAULTS)('%s is first named as %s', async (_, cause, words, script) => {
  const scene = scripted(script);
  const diagnosis = await scene.diagnose();
  expect(kindsOf(diagnosis)[0]).toBe(`fault ${cause}`);
  const [{ message, evidence, fix }] = diagnosis.findings;
  expect([message, ...evidence.map(({ text }) => text), fix].join('\n')).toMatch(words);
  const packets = evidence.flatMap((item) => item.packets);
  expect(Math.min(...packets)).toBeGreaterThan(0);
  expect(packets.length && Math.max(...packets)).toBeLessThanOrEqual(scene.packets.length);
  expect(packets).not.toEqual([]);
});

const WARNINGS: [string, string, (scene: Scene) => unknown][] = [
  [
    'direct media from a peer outside to a desk phone',
    'direct-media',
    (scene) => {
      scene
        .dialog(PBX, TRUNK)
        .invite(0)
        .invite(200, { offer: { endpoint: DESK_PHONE.media } })
        .bye(5000);
      scene.bothWays(PBX, TRUNK, [120, 300]);
    },
  ],
  [
    'a STUN server that does not answer',
    'stun-unanswered',
    (scene) => {
      for (const time of [0, 500, 1500])
        exchange(scene, time, [PBX.media, SERVER], { attributes: {} });
    },
  ],
  [
    'a REGISTER without a response',
    'request-unanswered',
    (scene) => {
      scene.dialog(PBX, TRUNK).request(0, PBX, 'REGISTER').repeat(500, 1500, 3500);
    },
  ],
  [
    'an ALG that only a REGISTER shows',
    'sip-alg',
    (scene) => {
      const phone = { ...DESK_PHONE, seenAs: '192.168.1.50' };
      scene.dialog(phone, TRUNK).request(0, phone, 'REGISTER').respond(20, '200 OK');
    },
  ],
  [
    'a private address in a capture of SIP alone',
    'private-address',
    (scene) => scene.call(UNCONFIGURED, TRUNK),
  ],
  [
    'RTP one way without SIP',
    'inbound-blocked',
    (scene) => scene.audio(PBX.media, TRUNK.media, WHOLE),
  ],
  [
    'a peer that reports no audio',
    'inbound-blocked',
    (scene) => {
      scene.call(PBX, TRUNK);
      scene.bothWays(PBX, TRUNK, WHOLE);
      scene.report(4000, TRUNK.media, PBX.media, 0);
    },
  ],
  [
    'a drop-out of two seconds',
    'packet-loss',
    (scene) => {
      oneWay()(scene);
      scene.audio(TRUNK.media, PBX.media, WHOLE, { drop: (index) => index > 50 && index < 150 });
    },
  ],
];

test.each(WARNINGS)('%s is a warning of %s', async (_, cause, script) => {
  expect(kindsOf(await scripted(script).diagnose())[0]).toBe(`warning ${cause}`);
});

test('a finding takes the fix of the live finding that explains it, on that host alone', async () => {
  const setting = {
    cause: 'nat-module-missing',
    severity: 'fault',
    message: 'res_pjsip_nat.so is not running.',
    evidence: [],
    fix: 'Load it.',
  } as const;
  const scene = scripted(oneWay(UNCONFIGURED));
  const fixAt = async (address: string) => {
    const { calls, findings } = await scene.diagnose({
      live: { findings: [setting], localAddresses: [address] },
    });
    expect(findings[0]).toEqual(setting);
    return calls[0].findings[0].fix;
  };
  expect(await fixAt('192.168.1.10')).toBe('Load it.');
  expect(await fixAt('192.168.1.11')).toMatch(/^Asterisk: set external_media_address/);
});
