// Keeps calls of each kind going from behind the NAT, and checks all that comes back on them.
// Argument: `Orders` as JSON. It prints `Outcome` as JSON.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPhone, type Phone, type PhoneOptions } from 'stunmux/sipjs';
import { seededRandom } from '../../support/random.js';
import { type Memory, sampleMemory } from '../memory.js';
import { BYTES } from './codec.js';

export interface Orders {
  net: string;
  certificates: string[];
  calls: number;
  duration: number;
  seed: number;
}

const emptyTally = () => ({
  calls: 0,
  failed: 0,
  encrypted: 0,
  relayed: 0,
  sent: 0,
  echoed: 0,
  altered: 0,
  decoded: 0,
  wrongKeys: 0,
});

export interface Outcome {
  tallies: Record<string, ReturnType<typeof emptyTally>>;
  samples: Memory[];
}

const MAX_CALL_MS = 30_000;
const ECHO_TIMEOUT_MS = 5000;
const KEYS = '15#';

const { net, certificates, calls, duration, seed }: Orders = JSON.parse(process.argv[2]);
const random = seededRandom(seed);
const relay = (urls: string) => ({ iceServers: [{ urls, username: 'lab', credential: 'secret' }] });
const KINDS: Record<string, Partial<PhoneOptions>> = {
  SRTP: { transport: 'udp' },
  'SIP over TLS': { transport: 'tls' },
  relayed: { transport: 'udp', ...relay(`turn:${net}.14`) },
  'relayed over TLS': { transport: 'tls', ...relay(`turns:${net}.14`) },
};

async function makeCall(phone: Phone, time: number, tally: Outcome['tallies'][0]) {
  const call = phone.dial('echo');
  const { media } = call;
  let [sent, echoed, keys] = [0, 0, ''];
  media.on('rtp', (packet) => {
    if (packet.length === 12) return;
    const number = packet[12] + 256 * packet[13];
    if (number !== echoed % 2 ** 16 || packet.subarray(14).some((byte) => byte !== 7))
      tally.altered++;
    echoed = number + 1;
    tally.echoed++;
  });
  media.on('audio', () => tally.decoded++).on('dtmf', (key) => (keys += key));
  async function* frames() {
    for (; sent * 20 < time; sent++) {
      const frame = new Int16Array(160).fill(7);
      frame.set([sent & 0xff, (sent >> 8) & 0xff]);
      tally.sent++;
      yield frame;
    }
  }
  await call.established;
  await media.play(frames());
  await media.sendDtmf(KEYS);
  for (let waited = 0; waited < ECHO_TIMEOUT_MS && keys !== KEYS; waited += 100) await sleep(100);
  if (keys !== KEYS) tally.wrongKeys++;
  if (media.encrypted) tally.encrypted++;
  if (media.path?.isRelayed) tally.relayed++;
  await call.hangUp();
}

const end = performance.now() + duration;
const stopSampling = sampleMemory(duration);
const tallies: Outcome['tallies'] = {};

async function runKind([kind, options]: [string, Partial<PhoneOptions>]) {
  const tally = emptyTally();
  tallies[kind] = tally;
  const phone = await createPhone({
    uri: `alice@${net}.20`,
    stunServers: [`${net}.12`, `${net}.13`],
    gateway: false,
    srtp: 'required',
    codecs: [BYTES],
    tls: { ca: certificates.map((file) => readFileSync(file)) },
    ...options,
  });
  while (!phone.natReport) await sleep(100);
  // The first line has one call for the whole run, which outlasts nonces and permissions.
  const lines = Array.from({ length: Math.ceil(calls / 4) }, async (_, line) => {
    await sleep(200 * line);
    while (performance.now() < end) {
      const time = Math.min(line ? random() * MAX_CALL_MS : duration, end - performance.now());
      tally.calls++;
      await makeCall(phone, time, tally).catch((error) => {
        tally.failed++;
        console.error(`${kind}: ${error.message}`);
        return sleep(1000);
      });
    }
  });
  await Promise.all(lines);
  await phone.close();
}

await Promise.all(Object.entries(KINDS).map(runKind));
console.log(JSON.stringify({ tallies, samples: stopSampling() } satisfies Outcome));
