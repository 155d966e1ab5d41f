// An echo service without sip.js. It reads an SDP offer on stdin and writes the answer to stdout:
//   node dist/examples/open-media/main.js [stun:HOST | turn:HOST]... < offer.sdp
// A relay's credentials come from STUNMUX_TURN_USER and STUNMUX_TURN_SECRET.
import { text } from 'node:stream/consumers';
import { type OpenMedia, openMedia } from 'stunmux/media';

const { STUNMUX_TURN_USER: username, STUNMUX_TURN_SECRET: credential } = process.env;
const iceServers = process.argv.slice(2).map((urls) => ({ urls, username, credential }));

let media: OpenMedia | undefined;
try {
  media = await openMedia({ iceServers, gateway: false, mediaTimeout: 30_000 });
  media.on('rtp', (packet) => media?.send(packet));
  media.on('path', ({ via, remote }) => console.error(`${via} path to ${remote.address}`));
  process.once('SIGINT', () => media?.close());
  process.stdout.write(await media.answer(await text(process.stdin)));
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
  await media?.close();
}
