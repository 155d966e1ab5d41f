// Answers every call with a tone, records it, and tells when audio flows. Argument: JSON settings.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPhone } from 'stunmux/sipjs';
import { play, record } from '../../../dist/examples/softphone/audio.js';
import { writeWav } from '../../../dist/examples/softphone/wav.js';

const settings = JSON.parse(process.argv[2]);
const step = (2 * Math.PI * settings.tone) / 8000;
const tone = Int16Array.from({ length: 60 * 8000 }, (_, index) => 12_000 * Math.sin(step * index));
const phone = await createPhone(settings.phone);
let calls = 0;

phone.on('call', async (call) => {
  const number = ++calls;
  const recording = record(call.media);
  let packets = 0;
  call.media.on('advertise', ({ rtp, via }) => {
    console.log(`call ${number} advertises ${rtp.address} by ${via}`);
    packets = 0;
  });
  call.media.on('rtp', () => {
    if (++packets !== 50) return;
    console.log(`call ${number} hears 50 packets at ${call.media.advertised.rtp.address}`);
  });
  if (settings.earlyMediaAfter) {
    await call.session.progress({ statusCode: 183 });
    await sleep(settings.earlyMediaAfter);
  }
  void play(call.media, tone);
  if (settings.earlyMediaAfter) await sleep(2000);
  await call.answer();
  await call.ended;
  const file = join(settings.dir, `call-${number}.wav`);
  writeWav(file, recording());
  console.log(`call ${number} is in ${file}`);
});

if (settings.phone.password) await phone.register();
console.log('ready');
