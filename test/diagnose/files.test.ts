import { existsSync, readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { type Diagnosis, diagnose } from '../../lib/diagnose/index.js';
import { fragments, LINKS, pcap, pcapng, type Recorded, tcp } from '../pcap/files.js';
import { projectPath } from '../support/program.js';
import { type Agent, kindsOf, PBX, Scene, TRUNK } from './scene.js';

const PBX6 = { user: '100', sip: '[2001:db8::10]:5060', media: '[2001:db8::10]:10000' };
const TRUNK6 = { ...TRUNK, sip: '[2001:db8:1::20]:7777', media: '[2001:db8:1::20]:30000' };

/** 144 packets go out, and 24 come in. */
function stoppedCall(
  caller: Agent,
  callee: Agent,
  scene = new Scene(),
  dialog = scene.dialog(caller, callee),
) {
  dialog.invite(0).bye(3000);
  scene.audio(caller.media, callee.media, [120, 3000]);
  scene.audio(callee.media, caller.media, [120, 600]);
  return scene.packets;
}

const [V4, V6] = [stoppedCall(PBX, TRUNK), stoppedCall(PBX6, TRUNK6)];
const EXPECTED = {
  kinds: ['fault audio-stopped'],
  messages: [6],
  audio: ['144 0', '24 0'],
  duration: [2900],
};

function gistOf(diagnosis: Diagnosis) {
  const { calls } = diagnosis;
  return {
    kinds: kindsOf(diagnosis),
    messages: calls.map(({ messages }) =>
      messages.reduce((sum, { repeats }) => sum + 1 + repeats.length, 0),
    ),
    audio: calls.flatMap(({ audio }) => audio.map(({ packets, lost }) => `${packets} ${lost}`)),
    duration: calls.map(({ duration }) => duration),
  };
}

const gist = async (file: Parameters<typeof diagnose>[0]) => gistOf(await diagnose(file));

test.each(Object.keys(LINKS) as (keyof typeof LINKS)[])(
  '%s carries IPv4 and IPv6',
  async (link) => {
    expect(await gist(pcap(V4, { link }))).toEqual(EXPECTED);
    expect(await gist(pcapng(V6, { link }))).toEqual(EXPECTED);
  },
);

test.each([pcap, pcapng])(
  '%o reads the same in any byte order, resolution, packing and chunks',
  async (write) => {
    const plain = await diagnose(pcap(V4));
    for (const isBigEndian of [false, true]) {
      for (const hasNanoseconds of [false, true]) {
        expect(await diagnose(write(V4, { isBigEndian, hasNanoseconds }))).toEqual(plain);
      }
    }
    for (const file of [write(V4), gzipSync(write(V4))]) {
      const cuts = [0, 1, 2, 23, 25, 41, 1000, 1001, file.length];
      const chunks = cuts.slice(1).map((end, index) => file.subarray(cuts[index], end));
      expect(await diagnose(Readable.from(chunks))).toEqual(plain);
    }
  },
);

test('pcapng files that were joined with cat are read as one', async () => {
  const halves = [
    pcapng(V4.slice(0, 80)),
    pcapng(V4.slice(80), { isBigEndian: true, link: 'raw IP' }),
  ];
  expect(await gist(Buffer.concat(halves))).toEqual(EXPECTED);
});

const twice = (packets: Recorded[]) => packets.flatMap((packet) => [packet, packet]);
const fragmented = (packets: Recorded[]) =>
  packets.flatMap(({ time, bytes }, id) =>
    fragments(bytes, 96, id)
      .reverse()
      .map((bytes) => ({ time, bytes })),
  );

test.each([
  ['are seen twice', twice],
  ['come in fragments, last first', fragmented],
  ['come in fragments that are seen twice', (packets: Recorded[]) => twice(fragmented(packets))],
])('packets that %s count once', async (_, change) => {
  expect(await gist(pcap(change(V4)))).toEqual(EXPECTED);
  expect(await gist(pcap(change(V6)))).toEqual(EXPECTED);
});

describe('SIP over TCP', () => {
  type Segment = { sequence: number; bytes: Buffer };
  function overTcp(size: number, arrange = (segments: Segment[]) => segments, hasSyn = true) {
    const scene = new Scene();
    const dialog = scene.dialog(PBX, TRUNK);
    const next = new Map([PBX, TRUNK].map((agent) => [agent, 2 ** 32 - 700]));
    const port = (agent: Agent) => agent.sip.replace('5060', '8443');
    const syn = (from: Agent, to: Agent) =>
      scene.add(0, tcp(port(from), port(to), 2 ** 32 - 701, Buffer.alloc(0), 2));
    if (hasSyn) syn(PBX, TRUNK);
    if (hasSyn) syn(TRUNK, PBX);
    dialog.transmit = (time, from, to, text) => {
      const [bytes, first] = [Buffer.from(`\r\n${text}`), next.get(from) ?? 0];
      next.set(from, first + bytes.length);
      const segments = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) => ({
        sequence: (first + index * size) >>> 0,
        bytes: bytes.subarray(index * size, (index + 1) * size),
      }));
      for (const { sequence, bytes } of arrange(segments))
        scene.add(time, tcp(port(from), port(to), sequence, bytes));
    };
    return pcap(stoppedCall(PBX, TRUNK, scene, dialog));
  }

  test.each([
    ['in whole messages, on a connection older than the capture', overTcp(2000, undefined, false)],
    ['a few bytes at a time', overTcp(7)],
    ['out of order', overTcp(100, (segments) => segments.toReversed())],
    ['with retransmissions', overTcp(100, (segments) => [...segments, ...segments])],
  ])('is read %s', async (_, file) => {
    expect(await gist(file)).toEqual(EXPECTED);
  });

  test('goes on after a segment that the capture missed', async () => {
    const lose = (segments: Segment[]) =>
      segments[0].bytes.includes('100 Trying') ? segments.slice(0, -1) : segments;
    const { kinds, messages } = await gist(overTcp(100, lose));
    expect({ kinds, messages }).toEqual({ kinds: EXPECTED.kinds, messages: [5] });
  });
});

test.each([54, 96, 300, 500, 600])(
  'a snap length of %i gets a note, and no fault is guessed',
  async (snapLength) => {
    const diagnosis = await diagnose(pcap(V4, { snapLength }));
    expect(kindsOf(diagnosis).filter((kind) => kind.startsWith('fault'))).toEqual([]);
    expect(JSON.stringify(diagnosis.findings)).toMatch(/short snap length/);
    const streams = [
      ...diagnosis.otherStreams,
      ...diagnosis.calls.flatMap(({ audio }) => audio.flatMap(({ streams }) => streams)),
    ];
    expect(streams.map(({ packets }) => packets)).toEqual([144, 24]);
  },
);

test.each([
  ['a cut pcap', pcap(V4).subarray(0, -5), 'cut short after packet 173'],
  ['a cut pcapng', pcapng(V4).subarray(0, -5), 'cut short after packet 173'],
  ['a cut gzip file', gzipSync(pcap(V4)).subarray(0, -30), 'cut short after packet 17'],
  [
    'a pcap that ends in zeros',
    Buffer.concat([pcap(V4), Buffer.alloc(4096)]),
    'damaged after packet 174',
  ],
  [
    'a pcapng that ends in noise',
    Buffer.concat([pcapng(V4), Buffer.alloc(99, 0xee)]),
    'damaged after packet 174',
  ],
])('%s gives what it has, and a note', async (_, file, words) => {
  const diagnosis = await diagnose(file);
  expect(kindsOf(diagnosis)).toEqual(['fault audio-stopped', 'note capture-incomplete']);
  expect(diagnosis.findings[1].message).toContain(words);
});

const ofLinkType = (type: number) => pcap(V4).fill(type, 20, 21);

test.each([
  ['empty', Buffer.alloc(0)],
  ['a ZIP archive', Buffer.from('PK\x03\x04....')],
  [
    'a tar archive',
    gzipSync(Buffer.concat([Buffer.alloc(257, 'a'), Buffer.from('ustar'), pcap(V4)])),
  ],
  ['compressed with zstd', Buffer.from('28b52ffd00', 'hex')],
  ['a damaged gzip file', Buffer.from('1f8b08000000000000ffffffffff', 'hex')],
  [
    "tcpdump's text output",
    Buffer.from('09:30:00.1 IP 10.0.0.1.5060 > 10.0.0.2.5060: SIP: INVITE sip:a SIP/2.0\n'),
  ],
  ['a SIP log in text', Buffer.from('<--- Received SIP request --->\nINVITE sip:a@b SIP/2.0\n')],
  ['a web page', Buffer.from('<!DOCTYPE html><title>Log in</title>')],
  [
    "UTF-16 text, which PowerShell's",
    Buffer.from(`\ufeff${pcap(V4).toString('latin1')}`, 'utf16le'),
  ],
  ['a capture that was saved as text', Buffer.from(pcap(V4).toString('latin1'))],
  ['a capture whose header is cut', pcap(V4).subarray(0, 10)],
  ['a capture of link type 127 (Wi-Fi in monitor mode)', ofLinkType(127)],
  ['binary data of an unknown kind', Buffer.alloc(5000, '\0\x01')],
])('a file that is %s is named as that', async (kind, file) => {
  const message = expect.stringContaining(`cannot read the input: it is ${kind}`);
  await expect(diagnose(file)).rejects.toMatchObject({ code: 'FILE_FAILED', message });
});

const SHARED = projectPath('../shared/captures');

test('each recorded call between Asterisk and baresip gets the cause that it is named after', async ({
  skip,
}) => {
  if (!existsSync(SHARED)) skip('../shared/captures is absent');
  const names = readdirSync(SHARED).filter((name) => name.endsWith('.pcap'));
  expect(names).toContain('healthy.pcap');
  for (const name of names) {
    const expected = name === 'healthy.pcap' ? [] : [`fault ${name.replace('.pcap', '')}`];
    expect(kindsOf(await diagnose(`${SHARED}/${name}`))).toEqual(expected);
  }
});
