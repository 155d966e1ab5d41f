// Sends to an echo server through a relay, 20 times a second, and prints what happens.
// Arguments: allocateRelay's options and the echo server's endpoint, both as JSON.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { attach } from '../../../dist/lib/index.js';
import { allocateRelay } from '../../../dist/lib/turn/index.js';

const [options, peer] = process.argv.slice(2).map((text) => JSON.parse(text));
const socket = createSocket(options.urls.includes('[') ? 'udp6' : 'udp4').bind();
await once(socket, 'listening');
const stun = attach(socket);
// The second allocation meets what the relay has left of the first.
await (await allocateRelay(stun, options)).close();
const relay = await allocateRelay(stun, options);

let round = 0;
let isHeard = false;
relay.on('change', () => {
  round++;
  isHeard = false;
});
relay.on('message', (packet) => {
  const seenFrom = `odd ${relay.endpoint.address} ${relay.endpoint.port}`;
  if (isHeard || String(packet) !== seenFrom) return;
  isHeard = true;
  console.log(`echo ${round} over ${relay.protocol}`);
});
const sending = setInterval(() => relay.send(Buffer.from('odd'), peer), 50);

await once(process, 'SIGTERM');
clearInterval(sending);
await relay.close();
socket.close();
