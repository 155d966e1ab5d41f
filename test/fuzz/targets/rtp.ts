import assert from 'node:assert/strict';
import { readDtmfInfo } from '../../../lib/media/audio/dtmf/info.js';
import { payloadOf } from '../../../lib/rtp/header.js';
import { JitterBuffer } from '../../../lib/rtp/jitter-buffer.js';
import { writeReport } from '../../../lib/rtp/rtcp.js';
import { SrtpContext } from '../../../lib/rtp/srtp/context.js';
import {
  readCryptoAttributes,
  writeCryptoAttribute,
} from '../../../lib/rtp/srtp/crypto-attribute.js';
import { SRTP_SUITES } from '../../../lib/rtp/srtp/master-key.js';
import { Statistics } from '../../../lib/rtp/statistics.js';
import { TelephoneEventReader, writeTelephoneEvent } from '../../../lib/rtp/telephone-event.js';
import { packetKind } from '../../../lib/wire/packet-kind.js';
import { countingKey, rtpPacket } from '../../rtp/packets.js';
import { type Format, PUNCTUATION, REFUSED, type Target, textFormat } from '../target.js';

const WORDS: Format = {
  split: (input) => input.match(/.{1,4}/gs) ?? [],
  join: (parts) => parts.join(''),
};
const SEPARATOR = '\xfe\xed\xfe\xed';
const PACKETS: Format = {
  split: (input) => input.split(SEPARATOR),
  join: (parts) => parts.join(SEPARATOR),
};

const SSRC = 0xcafebabe;
const BLOCK = { ssrc: SSRC, fractionLost: 3, lost: 2, highestSequence: 9, jitter: 40 };
const REPORT = writeReport(
  { ssrc: SSRC, cname: 'fuzz' },
  { wallClock: 1e12, timestamp: 0, packets: 3, octets: 480 },
  { ...BLOCK, lastReport: 1, delaySinceLastReport: 2 },
);
const EXTENDED = Buffer.from('b1000009000000a0cafebabe01020304bede000110aa0000c0ffee000003', 'hex');
const voice = (sequence: number) =>
  rtpPacket({ sequence, timestamp: 160 * sequence }, Buffer.alloc(8));
const key = (sequence: number) =>
  rtpPacket({ payloadType: 101, sequence }, writeTelephoneEvent('5', 160, sequence > 1));

const KEYS = SRTP_SUITES.map((suite) => countingKey(suite));
const SEALED = KEYS.map((masterKey) => {
  const sender = new SrtpContext(masterKey);
  return [voice(1), EXTENDED, REPORT].map((packet) => sender.protect(packet) as Buffer);
});
const RECEIVERS = KEYS.map((masterKey) => new SrtpContext(masterKey));
for (const receiver of RECEIVERS) receiver.rtcpTag = 'standard';

const srtp: Target = {
  name: 'srtp',
  share: 20,
  format: WORDS,
  seeds: SEALED.flat(),
  check(input, dice) {
    const suite = dice.below(KEYS.length);
    const isGenuine = SEALED[suite].some((packet) => packet.equals(input));
    assert(isGenuine || !RECEIVERS[suite].unprotect(input), 'a changed packet is accepted');
    // A host may send anything. A new key is slow, so only some inputs go there and back.
    if (dice.oneIn(16)) {
      const sealed = new SrtpContext(KEYS[suite]).protect(input);
      const opened = sealed && new SrtpContext(KEYS[suite]).unprotect(sealed);
      assert(!sealed || sealed.length > 65_507 || opened?.equals(input), 'a round trip fails');
    }
    return packetKind(input) === 'other' ? REFUSED : `${packetKind(input)} ${input[0]}`;
  },
};

const stream: Target = {
  name: 'rtp-stream',
  share: 20,
  format: PACKETS,
  seeds: [
    [voice(1), voice(3), voice(2), REPORT, voice(40)],
    [key(0), key(1), key(2), key(3), EXTENDED],
    [voice(65_535), REPORT, voice(65_536), voice(20_000), voice(20_001)],
  ].map((packets) =>
    Buffer.from(packets.map((packet) => packet.toString('latin1')).join(SEPARATOR), 'latin1'),
  ),
  check(input, dice) {
    const [statistics, events] = [new Statistics(), new TelephoneEventReader()];
    let [now, filled, keys, taken] = [0, 0, '', 0];
    const buffer = new JitterBuffer(8000, {
      play: (rtp) => payloadOf(rtp).length,
      fill(duration) {
        filled += duration;
      },
    });
    for (const text of PACKETS.split(input.toString('latin1'))) {
      const packet = Buffer.from(text, 'latin1');
      now += dice.below(40);
      if (packetKind(packet) === 'rtcp') {
        statistics.receivedRtcp(packet, { ssrc: SSRC, packets: 3, clockRate: 8000 }, now);
      } else if (packetKind(packet) === 'rtp') {
        taken += 1;
        statistics.receivedRtp(packet, 8000, now);
        keys += events.read(packet) ?? '';
        buffer.push(packet, now);
        buffer.advance(now);
      }
    }
    buffer.flush();
    assert(filled <= taken * 3 * 8000, 'a packet makes more than 3 s of silence');
    writeReport({ ssrc: 1, cname: 'a' }, undefined, statistics.takeReportBlock(now));
    const { inbound, outbound = inbound } = statistics.current;
    for (const { lost, loss, jitter } of [inbound, outbound]) {
      assert(lost >= 0 && loss >= 0 && loss <= 1 && jitter >= 0, 'a figure is out of range');
    }
    return taken ? `${keys.slice(0, 1)} ${inbound.lost > 0} ${filled > 0}` : REFUSED;
  },
};

const cryptoAttribute: Target = {
  name: 'sdes',
  share: 10,
  format: textFormat(PUNCTUATION, `${SRTP_SUITES.join(' ')} inline: |2^31 |1:4 KDR=1 WSH=64 ; =`),
  seeds: KEYS.map((key, tag) => `${writeCryptoAttribute({ tag, key })}|2^20|1:${tag + 1} WSH=128`),
  check(input) {
    const [read] = readCryptoAttributes([input.toString()]);
    if (!read) return REFUSED;
    const [again] = readCryptoAttributes([writeCryptoAttribute(read)]);
    assert(again.tag === read.tag && again.key.equals(read.key), 'a round trip changes the key');
    return `${read.key.suite} ${read.key.mki?.length}`;
  },
};

const dtmfInfo: Target = {
  name: 'dtmf-info',
  share: 5,
  format: textFormat(PUNCTUATION, 'Signal= Duration= * # 10 16 a'),
  seeds: ['Signal=5\r\nDuration=160\r\n', 'signal = 11\n', '#'],
  check(input) {
    const keys = ['application/dtmf-relay', 'application/dtmf']
      .map((type) => readDtmfInfo(type, input.toString()))
      .join('');
    assert(/^[\d*#A-D]?$/.test(keys), 'what is no key passes for one');
    return keys || REFUSED;
  },
};

export const RTP_TARGETS = [srtp, stream, cryptoAttribute, dtmfInfo];
