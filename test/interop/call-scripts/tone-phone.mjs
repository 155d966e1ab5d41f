// A phone that answers by itself, plays a tone in each call, and obeys one JSON command a line.
// Argument: JSON settings.
import { writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { createPhone } from 'stunmux/sipjs';
import wavefile from 'wavefile';

const settings = JSON.parse(process.argv[2]);
const step = (2 * Math.PI * settings.tone) / 8000;
const second = Int16Array.from({ length: 8000 }, (_, index) => 12_000 * Math.sin(step * index));
const phone = await createPhone({ ...settings.phone, logger: pino(pino.destination(2)) });
let call;

async function* tone() {
  for (;;) yield second;
}

async function take(next) {
  call = next;
  await next.established;
  next.media.play(tone()).catch(() => {});
}

const commands = {
  dial: (target) => take(phone.dial(target)),
  hold: () => call.hold(),
  resume: () => call.resume(),
  hangUp: () => call.hangUp(),
  state: () => ({ path: call.media.path, advertised: call.media.advertised }),
  async record(file) {
    const [media, heard] = [call?.media, []];
    const keep = (samples) => heard.push(...samples);
    media?.on('audio', keep);
    await sleep(800);
    media?.off('audio', keep);
    const wav = new wavefile.WaveFile();
    wav.fromScratch(1, 8000, '16', heard);
    writeFileSync(file, wav.toBuffer());
  },
};

phone.on('call', (incoming) => Promise.all([take(incoming), incoming.answer()]));
if (settings.phone.password) await phone.register();
console.log('ready');
for await (const line of createInterface({ input: process.stdin })) {
  const [id, name, argument] = JSON.parse(line);
  console.log(`done ${id} ${JSON.stringify((await commands[name](argument)) ?? null)}`);
}
await phone.close();
