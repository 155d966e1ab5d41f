// Sends and receives RTP in a direct and a relayed call by turns, and prints what each costs.
// Arguments: the lab's network, and another built checkout whose direct call joins them.
import assert from 'node:assert/strict';
import { cpuSeconds } from './cpu.js';

const [net, otherCheckout] = process.argv.slice(2);
/** Fits a socket's default buffer, also at the relay. */
const BURST = 50;
const BURSTS = 300;

async function callWith(checkout, options, via) {
  const { createPhone } = await import(`${checkout}/dist/plugins/sipjs/index.js`);
  const stunServers = [`${net}.10`];
  const phone = await createPhone({
    uri: `sip:a@${net}.20`,
    stunServers,
    gateway: false,
    ...options,
  });
  const call = phone.dial(`sip:echo@${net}.20`);
  await call.established;
  assert.equal(call.media.advertised.via === 'relay', via === 'relay');
  const side = { phone, media: call.media, sent: 0, received: 0, onBurst() {} };
  call.media.on('rtp', () => ++side.received === side.sent && side.onBurst());
  return side;
}

const here = new URL('../../..', import.meta.url).pathname;
const iceServers = [{ urls: `turn:${net}.14`, username: 'lab', credential: 'secret' }];
const sides = [
  await callWith(here, {}, 'direct'),
  await callWith(here, { iceServers, ice: false }, 'relay'),
  ...(otherCheckout ? [await callWith(otherCheckout, {}, 'direct')] : []),
];

/** 20 ms of G.711. */
const packets = Array.from({ length: BURST }, () => Buffer.alloc(172).fill(0x80, 0, 1));
const never = new Int32Array(new SharedArrayBuffer(4));

async function secondsForBurst(side) {
  const start = cpuSeconds();
  for (const packet of packets) {
    packet.writeUInt16BE(++side.sent & 0xffff, 2);
    packet.writeUInt32BE(side.sent * 160, 4);
    side.media.send(packet);
  }
  await new Promise(process.nextTick);
  // Lets all echoes queue up, so that the peer's pace does not decide how often we wake.
  Atomics.wait(never, 0, 0, 4);
  await new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('a packet was lost')), 5000);
    side.onBurst = () => resolve(clearTimeout(timer));
  });
  return cpuSeconds() - start;
}

async function nanosecondsForPacket() {
  const seconds = sides.map(() => []);
  for (let burst = 0; burst < BURSTS; burst++) {
    const first = Math.floor(Math.random() * sides.length);
    for (let turn = 0; turn < sides.length; turn++) {
      const index = (first + turn) % sides.length;
      seconds[index].push(await secondsForBurst(sides[index]));
    }
  }
  return seconds.map((times) => (1e9 * times.sort((a, b) => a - b)[BURSTS / 2]) / (2 * BURST));
}

// The first run is for the compiler.
await nanosecondsForPacket();
console.log(JSON.stringify(await nanosecondsForPacket()));
await Promise.all(sides.map(({ phone }) => phone.close()));
