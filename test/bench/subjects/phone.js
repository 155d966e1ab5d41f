// phone.js play|echo: answers every call. At each line on stdin it prints what it holds.
import { createInterface } from 'node:readline';
import { createPhone } from '../../../dist/plugins/sipjs/index.js';

const tone = Int16Array.from({ length: 60 * 8000 }, (_, index) => 12_000 * Math.sin(index / 2));
const phone = await createPhone({
  uri: 'bob@127.0.0.1',
  localAddress: '127.0.0.1',
  stunServers: [],
  gateway: false,
  maxCalls: 1000,
});

let samples = 0;
phone.on('call', async (call) => {
  const { media } = call;
  await call.answer();
  if (process.argv[2] === 'echo') return media.on('rtp', (packet) => media.send(packet));
  media.on('audio', ({ length }) => {
    samples += length;
  });
  await media.play(tone);
});

function heap() {
  gc();
  gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const before = heap();
console.log(`listening on ${phone.signalling.local.port}`);
for await (const _ of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify({ heapBytes: heap() - before, samples }));
}
