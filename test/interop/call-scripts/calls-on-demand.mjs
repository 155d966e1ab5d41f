// Registers, and for each line of input makes calls and tells how many were heard. Each round
// starts an hour later by the phone's clock, so that nothing it has cached is still fresh.
// Argument: JSON settings.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { createPhone } from 'stunmux/sipjs';

const settings = JSON.parse(process.argv[2]);
const realNow = performance.now.bind(performance);
let skipped = 0;
performance.now = () => realNow() + skipped;

const warn = (fields, message) => console.error(message, JSON.stringify(fields));
const logger = { debug() {}, info() {}, warn, error: warn };
const phone = await createPhone({ ...settings.phone, logger });
await phone.register();
console.log('registered');

async function isHeard() {
  const call = phone.dial(settings.target);
  const audio = once(call.media, 'rtp', { signal: AbortSignal.timeout(15_000) });
  const outcomes = await Promise.allSettled([call.established, audio]);
  await call.hangUp();
  return outcomes.every(({ status }) => status === 'fulfilled');
}

for await (const line of createInterface(process.stdin)) {
  skipped += 3_600_000;
  let heard = 0;
  while (heard < Number(line) && (await isHeard())) heard += 1;
  console.log(`heard ${heard}`);
}
await phone.close();
