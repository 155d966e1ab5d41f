// Answers with menu.sln. Key 1 plays hours.sln, and any other key hangs up. phone.json has the
// options of createPhone. To make a prompt: sox menu.wav -r 8000 -c 1 -t s16 menu.sln
import { readFileSync as read } from 'node:fs';
import { createPhone } from 'stunmux/sipjs';

const pcm = (file: string): Int16Array => new Int16Array(Uint8Array.from(read(file)).buffer);
const phone = await createPhone(JSON.parse(read('phone.json', 'utf8')));
phone.on('call', async (call) => {
  call.media.on('dtmf', (key) => (key === '1' ? call.media.play(pcm('hours.sln')) : call.hangUp()));
  await call.answer();
  await call.media.play(pcm('menu.sln'));
});
await phone.register();
