import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  type Diagnosis,
  diagnose,
  formatDiagnosis,
  formatDiagnosisPage,
} from '../../../lib/diagnose/index.js';
import { encodeChannelData } from '../../../lib/wire/turn/channel-data.js';
import { turnMessage } from '../../../lib/wire/turn/messages.js';
import { PBX, rtp, type Scene, scripted, sdp, TRUNK } from '../../diagnose/scene.js';
import { CHECK, endpoint, exchange, ice, refusal, SERVER } from '../../diagnose/stun-scenes.js';
import { fragments, LINKS, pcap, pcapng, portUnreachable, tcp, udp } from '../../pcap/files.js';
import { asRefusal, assertPrintable, LINES, REFUSED, type Target, textFormat } from '../target.js';

/** Few packets, far apart, so that a small input is a call that is long enough to judge. */
function sparseAudio(scene: Scene, from: string, to: string, times = [120, 2000, 4900]) {
  for (const [index, time] of times.entries())
    scene.send(time, from, to, rtp(index, {}).subarray(0, 16));
}

const SHORT = scripted((scene) => {
  const dialog = scene.dialog(PBX, TRUNK);
  dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) }).respond(100, '200 OK', { body: sdp(TRUNK) });
  sparseAudio(scene, PBX.media, TRUNK.media);
}).packets;

const MIXED = scripted((scene) => {
  const peer = endpoint(TRUNK.media);
  exchange(scene, 1, [PBX.media, SERVER], turnMessage('request', 'Allocate', {}), refusal(486));
  exchange(
    scene,
    2,
    [PBX.media, SERVER],
    turnMessage('request', 'ChannelBind', { peer, channelNumber: 0x4000 }),
  );
  exchange(scene, 3, [PBX.media, TRUNK.media], CHECK);
  scene.send(30, PBX.media, SERVER, encodeChannelData(0x4000, rtp(1, {}).subarray(0, 16), false));
  scene.add(
    40,
    portUnreachable('198.51.100.20', '192.168.1.10', udp(PBX.media, TRUNK.media, rtp(1, {}))),
  );
  const options = Buffer.from(
    'OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/TCP a\r\ni: 1\r\nCSeq: 1 OPTIONS\r\n\r\n',
  );
  scene.add(50, tcp(PBX.sip, TRUNK.sip, 0, Buffer.alloc(0), 2));
  scene.add(51, tcp(PBX.sip, TRUNK.sip, 31, options.subarray(30)));
  scene.add(52, tcp(PBX.sip, TRUNK.sip, 1, options.subarray(0, 30)));
  for (const piece of fragments(udp('[2001:db8::1]:5060', '[2001:db8::2]:5060', options), 48, 1))
    scene.add(60, piece);
  for (const piece of fragments(udp(PBX.sip, TRUNK.sip, options), 48, 1)) scene.add(60, piece);
}).packets;

/** Checks all three reports, and returns the findings in a few words. */
function outcomeOf(diagnosis: Diagnosis) {
  assertPrintable(formatDiagnosis(diagnosis, { isDetailed: true }));
  const page = formatDiagnosisPage(diagnosis);
  assertPrintable(page);
  assert(!/<(?:script|x-markup)/.test(page), 'text from a packet has become markup');
  assert(!/\bNaN\b|\bInfinity\b/.test(page), 'a figure is no number');
  return diagnosis.findings.map(({ severity, cause }) => `${severity} ${cause}`).join();
}

function attempt(source: Parameters<typeof diagnose>[0]) {
  return diagnose(source).catch((error) => asRefusal(error).message);
}

const captureFile: Target = {
  name: 'capture-file',
  share: 8,
  format: { split: (input) => input.match(/.{1,16}/gs) ?? [], join: (parts) => parts.join('') },
  seeds: [
    pcap(SHORT),
    pcapng(SHORT, { isBigEndian: true, hasNanoseconds: true }),
    pcapng(MIXED),
    gzipSync(pcap(MIXED)),
    ...Object.keys(LINKS).map((link) => pcap(MIXED, { link: link as keyof typeof LINKS })),
  ],
  async check(input, dice) {
    const whole = await attempt(input);
    if (typeof whole === 'string') return `${REFUSED}: ${whole.slice(0, 50)}`;
    const at = dice.below(input.length);
    const inParts = await attempt(Readable.from([input.subarray(0, at), input.subarray(at)]));
    // zlib drops what it had unpacked of the chunk in which it finds damage.
    if (input[0] !== 0x1f) assert.deepEqual(inParts, whole, 'the chunks matter');
    return outcomeOf(whole);
  },
};

/** A call's messages as text, each after a line with its time and direction. */
function transcript(script: (dialog: ReturnType<Scene['dialog']>) => unknown) {
  let text = '';
  scripted((scene) => {
    const dialog = scene.dialog(PBX, TRUNK);
    dialog.transmit = (time, from, _, message) => {
      text += `@${time}${from === PBX ? '>' : '<'}\n${message.replace(/^(?:Allow|Max-Forwards).*\r\n/gm, '')}`;
    };
    script(dialog);
  });
  return text;
}

const capturedCall: Target = {
  name: 'captured-call',
  share: 8,
  format: textFormat(
    LINES,
    'INVITE ACK BYE UPDATE 183 200 488 sendonly inactive RTP/SAVP 0.0.0.0 10.0.0.7 :: ;tag= ;received= <x-markup> @600< @1600>',
  ),
  seeds: [
    transcript((dialog) => dialog.invite(0).bye(5000)),
    transcript((dialog) =>
      dialog
        .invite(0, { offer: null })
        .invite(2000, { by: TRUNK, offer: { attributes: ['sendonly'] } }),
    ),
    transcript((dialog) =>
      dialog.invite(0, {
        offer: { attributes: ice('us', PBX.media) },
        answer: { attributes: ice('them') },
      }),
    ),
    transcript((dialog) =>
      dialog.request(0, PBX, 'INVITE', { body: sdp(PBX) }).respond(9, '488 No'),
    ),
  ],
  async check(input, dice) {
    const [, ...parts] = input.toString('latin1').split(/@(\d{1,5})([<>])\n/);
    const scene = scripted((scene) => {
      for (let at = 0; at < parts.length; at += 3) {
        const [from, to] = parts[at + 1] === '>' ? [PBX, TRUNK] : [TRUNK, PBX];
        scene.send(
          Number(parts[at]),
          from.sip,
          to.sip,
          Buffer.from(parts[at + 2].slice(0, 60_000), 'latin1'),
        );
      }
      sparseAudio(scene, PBX.media, dice.pick([TRUNK.media, '10.0.0.7:30000']));
      sparseAudio(scene, TRUNK.media, PBX.media, dice.pick([[], [120], [120, 4900]]));
    });
    const diagnosis = await scene.diagnose();
    const outcome = outcomeOf(diagnosis);
    return diagnosis.calls.length > 0 ? outcome : REFUSED;
  },
};

export const CAPTURE_TARGETS = [captureFile, capturedCall];
