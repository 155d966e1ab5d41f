// Dials each of `calls`, and answers any. On each it plays a tone, presses keys, and waits for a #
// and for the peer's RTCP report. Then it hangs up, and prints what it saw. Argument: JSON settings.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPhone } from 'stunmux/sipjs';
import { record } from '../../../dist/examples/softphone/audio.js';
import { readWav, writeWav } from '../../../dist/examples/softphone/wav.js';

const settings = JSON.parse(process.argv[2]);
const phone = await createPhone(settings.phone);

async function until(holds) {
  for (let left = 200; left > 0 && !holds(); left--) await sleep(100);
}

async function talk(call, name, { hold } = {}) {
  const { media } = call;
  let keys = '';
  media.on('dtmf', (key) => {
    keys += key;
  });
  await (name === 'incoming' ? call.answer() : call.established);
  void media.play(readWav(settings.tone));
  await until(() => media.packets.received > 25);
  console.log(`${name} is up`);
  if (settings.keys) {
    await media.sendDtmf(settings.keys);
    await until(() => keys.endsWith('#'));
  }
  if (hold) await call.hold().then(() => call.resume());
  const [recording, { ignored, received }] = [record(media), media.packets];
  await until(() => media.packets.received > received + 100);
  await until(() => media.stats.roundTrip >= 0);
  const { encrypted, stats, path, packets } = media;
  const file = join(settings.dir, `${name}.wav`);
  writeWav(file, recording());
  await call.hangUp();
  const seen = { keys, encrypted, stats, via: path.via, ignored: packets.ignored - ignored, file };
  console.log(`${name} saw ${JSON.stringify(seen)}`);
}

phone.on('call', (call) => talk(call, 'incoming'));
if (settings.register) await phone.register();
console.log(`ready at ${phone.signalling.advertised.port}`);

for (const [name, { target, suite = '', ...how }] of Object.entries(settings.calls)) {
  const others = new RegExp(`^a=crypto:\\d (?!${suite}).*\r\n`, 'gm');
  const offerOnly = async ({ type, sdp }) => ({
    type,
    sdp: type === 'offer' ? sdp.replace(others, '') : sdp,
  });
  const call = phone.dial(target, { sessionDescriptionHandlerModifiers: [offerOnly] });
  talk(call, name, how).catch(({ message }) =>
    console.log(`${name} saw ${JSON.stringify({ message })}`),
  );
}
