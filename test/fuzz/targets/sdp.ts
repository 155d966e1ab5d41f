import assert from 'node:assert/strict';
import { readSdp, rewriteSdp, type SdpStream, type StreamEndpoints } from '../../../lib/index.js';
import { isHostAddress } from '../../../lib/net/address.js';
import { G711 } from '../../../lib/sdp/codecs.js';
import { DescriptionWriter } from '../../../lib/sdp/own-description.js';
import { readPeerDescription, withAddresses } from '../../../lib/sdp/peer-description.js';
import type { Dice } from '../dice.js';
import {
  assertPrintable,
  LINES,
  REFUSED,
  type Target,
  textFormat,
  unlessRefused,
} from '../target.js';

export const OFFER = `v=0
o=alice 1 1 IN IP4 10.0.0.2
s=-
c=IN IP4 10.0.0.2
t=0 0
m=audio 4000 RTP/AVP 0 8 101
a=rtpmap:101 telephone-event/8000
a=rtcp:4001 IN IP4 10.0.0.2
a=sendrecv
`.replaceAll('\n', '\r\n');

const CONFERENCE = `v=0
o=- 2 2 IN IP6 fd00::2
s=Talk
c=IN IP4 0.0.0.0
a=sendonly
m=audio 4000 RTP/AVP 0
i=voice
a=rtcp-mux
m=video 4002 RTP/AVP 96
c=IN IP6 fd00::2
a=rtcp:4003
m=image 0 udptl t38`;

const ADDRESSES = ['203.0.113.7', '203.0.113.8', '2001:db8::7'];
const isOnHold = (address = '') => ['0.0.0.0', '::'].includes(address);

function someTarget(dice: Dice): StreamEndpoints | undefined {
  const rtp = { address: dice.pick(ADDRESSES), port: 50_000 };
  const rtcp = { address: dice.pick(ADDRESSES), port: dice.pick([50_001, 60_000]) };
  return dice.pick([undefined, { rtp }, { rtp, rtcp }]);
}

function checkStream(before: SdpStream, after: SdpStream, to: StreamEndpoints | undefined) {
  if (before.port === 0) return assert(after.port === 0, 'a declined stream came back');
  if (!to) return assert.deepEqual(after, before, 'a stream that should stay has changed');
  const isHeld = isOnHold(before.address);
  assert(after.port === to.rtp.port, 'RTP has the wrong port');
  assert(after.address === (isHeld ? before.address : to.rtp.address), 'RTP has the wrong address');
  if (!to.rtcp) return;
  assert((after.rtcp?.port ?? after.port + 1) === to.rtcp.port, 'RTCP has the wrong port');
  const address = after.rtcp?.address ?? after.address;
  assert(isOnHold(address) || address === to.rtcp.address, 'RTCP has the wrong address');
}

/** A last line that ends in a bare CR keeps it, and gains an LF if a line is added after it. */
const otherLines = (text: string) =>
  text
    .replace(/\r+$/gm, '')
    .split('\n')
    .filter((line) => !/^(?:[ocm]=|a=rtcp:)/.test(line))
    .join('\n');

const SDP = textFormat(
  LINES,
  `v=0 o= c= m= i= a= a=rtcp: a=rtcp-mux a=rtpmap: IN IP4 IP6 inactive PCMA/8000 4000/2
  224.2.1.1/127 pbx.example RTP/AVPF`,
);

const rewrite: Target = {
  name: 'sdp-rewrite',
  share: 25,
  format: SDP,
  seeds: [OFFER, CONFERENCE],
  check(input, dice) {
    const text = input.toString();
    const before = unlessRefused(() => readSdp(text));
    if (!before) return REFUSED;
    const targets = before.map(() => someTarget(dice));
    const rewritten = unlessRefused(() => rewriteSdp(text, targets));
    if (rewritten === undefined) return `${REFUSED} to rewrite`;

    const after = readSdp(rewritten);
    assert(after.length === before.length, 'the number of streams changed');
    for (const [i, stream] of before.entries()) checkStream(stream, after[i], targets[i]);
    assert(otherLines(rewritten) === otherLines(text), 'another line changed');
    assert(rewriteSdp(rewritten, targets) === rewritten, 'a second rewrite changes more');
    return before
      .slice(0, 3)
      .map(({ port, rtcp, rtcpMux, address }) => [!port, !rtcp, rtcpMux, isOnHold(address)])
      .join();
  },
};

const OWN = { address: ADDRESSES[0], port: 50_000, family: 'IPv4' } as const;

const answer: Target = {
  name: 'sdp-answer',
  share: 10,
  format: SDP,
  seeds: [OFFER, `${OFFER}m=video 4002 RTP/AVP 96\r\n`],
  check(input) {
    const peer = unlessRefused(() => {
      const read = readPeerDescription(input.toString(), G711, 'IPv4');
      return withAddresses(
        read,
        'IPv4',
        new Map(read.hostNames.map((name) => [name, ADDRESSES[1]])),
      );
    });
    if (!peer) return REFUSED;
    const { codecs, direction } = peer;
    const own = { rtp: OWN, rtcp: undefined, rtcpMux: false, codecs, direction };
    const text = new DescriptionWriter().write(own, peer);
    assertPrintable(text.replaceAll('\r\n', '\n'));

    const streams = readSdp(text);
    assert(streams.length === peer.streams.length, 'the answer does not mirror the offer');
    const taken = streams.filter(({ port }) => port !== 0);
    assert(taken.length === 1 && taken[0].address === OWN.address, 'not one stream of ours');
    const isOffered = (format: string) => peer.audio.formats.includes(format);
    assert(taken[0].formats.every(isOffered), 'the answer has a format that was not offered');
    assert(new Set(taken[0].formats).size === codecs.length, 'the answer repeats a format');
    assert(!peer.rtp || isHostAddress(peer.rtp.address), 'media would go to no host');
    return `${streams.length} ${codecs.length} ${direction} ${!peer.rtcp}`;
  },
};

export const SDP_TARGETS = [rewrite, answer];
