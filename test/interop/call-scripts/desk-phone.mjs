// A registered phone that answers every call and plays a tone in each. It obeys `call TARGET`,
// `listen` and `hangup` on stdin, and prints a line for each event. Its argument is JSON.
import { createInterface } from 'node:readline';
import { createPhone } from '../../../dist/plugins/sipjs/index.js';

const { tone, extraHeaders, ...options } = JSON.parse(process.argv[2]);
const samples = Int16Array.from(
  { length: 60 * 8000 },
  (_, at) => 8000 * Math.sin((2 * Math.PI * tone * at) / 8000),
);
const log = (fields, message) => console.error('log:', message, JSON.stringify(fields));
const logger = { debug() {}, info: log, warn: log, error: log };
const phone = await createPhone({ ...options, logger });
let loudSamples = 0;

async function converse(call) {
  loudSamples = 0;
  call.media.on('audio', (heard) => {
    if (loudSamples >= 12_000 || !heard.some((sample) => sample > 1000)) return;
    loudSamples += heard.length;
    if (loudSamples >= 12_000) console.log('heard');
  });
  call.established.then(() => call.media.play(samples)).catch(({ message }) => log({}, message));
  await call.ended;
  console.log(`ended ${call.endReason}`);
}

phone.on('call', (call) => Promise.all([converse(call), call.answer()]));
phone.signalling.on('registered', () => console.log('registered'));
await phone.register().catch(({ code, message }) => console.log(`failed ${code}: ${message}`));

for await (const line of createInterface({ input: process.stdin })) {
  const [command, target] = line.split(' ');
  if (command === 'call') void converse(phone.dial(target, { extraHeaders }));
  if (command === 'listen') loudSamples = 0;
  if (command === 'hangup') await phone.calls[0].hangUp();
}
// The process ends by itself only if no connection or timer is left.
await phone.close();
