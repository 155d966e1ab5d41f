import { type RtpHeader, writeRtp } from '../../lib/rtp/header.js';
import { MasterKey, type SrtpSuite } from '../../lib/rtp/srtp/master-key.js';
import { seededRandom } from '../support/random.js';

export function rtpPacket(header: Partial<RtpHeader>, payload: Uint8Array = Buffer.alloc(160)) {
  const defaults = { payloadType: 0, marker: false, sequence: 0, timestamp: 0, ssrc: 0xcafebabe };
  return writeRtp({ ...defaults, ...header }, payload);
}

/** The key 00 01 02 and so on. */
export function countingKey(suite: SrtpSuite, mki?: Buffer) {
  const { length } = Buffer.from(MasterKey.random(suite).toBase64(), 'base64');
  const bytes = Buffer.from(Array.from({ length }, (_, index) => index));
  return MasterKey.fromBase64(suite, bytes.toString('base64'), mki) as MasterKey;
}

/** When each of the packets, sent 20 ms apart, arrives. Lost ones are left out. */
export function overBadNetwork<T>(packets: T[], { seed = 1, loss = 0, jitter = 0, twice = 0 }) {
  const random = seededRandom(seed);
  return packets
    .flatMap((packet, index) => {
      const copies = random() < loss ? 0 : 1 + Number(random() < twice);
      return Array.from({ length: copies }, () => ({ packet, at: 20 * index + jitter * random() }));
    })
    .sort((a, b) => a.at - b.at);
}
