// Protects and unprotects G.711 packets with stunmux and with werift-rtp, taking turns.
import { randomBytes } from 'node:crypto';
import { RtpHeader, SrtpSession as WeriftSession } from 'werift-rtp';
import { writeRtp } from '../../../dist/lib/rtp/header.js';
import { MasterKey } from '../../../dist/lib/rtp/srtp/master-key.js';
import { SrtpSession } from '../../../dist/lib/rtp/srtp/session.js';
import { cpuSeconds } from './cpu.js';

const PACKETS = 5000;
const TURNS = 8;
const suite = process.argv[2];
const payload = randomBytes(160);
const key = MasterKey.random(suite);

const ours = new SrtpSession();
ours.sendWith(key);
ours.receiveWith(key);

const bytes = Buffer.from(key.toBase64(), 'base64');
const [masterKey, salt] = [bytes.subarray(0, 16), bytes.subarray(16)];
const keys = {
  localMasterKey: masterKey,
  localMasterSalt: salt,
  remoteMasterKey: masterKey,
  remoteMasterSalt: salt,
};
const werift = new WeriftSession({ profile: suite.startsWith('AEAD') ? 7 : 1, keys });

const header = { payloadType: 0, marker: false, timestamp: 0, ssrc: 1 };
const sides = [
  (sequence) => ours.unprotect(ours.protect(writeRtp({ ...header, sequence }, payload))),
  (sequenceNumber) =>
    werift.decrypt(werift.encrypt(payload, new RtpHeader({ ...header, sequenceNumber }))),
];

const seconds = [0, 0];
// The first turn warms up.
for (let turn = 0; turn <= TURNS; turn++) {
  for (const [side, roundTrip] of sides.entries()) {
    const start = cpuSeconds();
    for (let sequence = turn * PACKETS; sequence < (turn + 1) * PACKETS; sequence++) {
      if (roundTrip(sequence)[171] !== payload[159]) throw new Error('a packet came back changed');
    }
    if (turn > 0) seconds[side] += cpuSeconds() - start;
  }
}
console.log(JSON.stringify(seconds.map((time) => (time * 1e6) / (2 * TURNS * PACKETS))));
