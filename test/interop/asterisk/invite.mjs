// node invite.mjs FROM TO PORT: calls `echo`, and prints the addresses in the answer as JSON.
import { randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const [from, to, port] = process.argv.slice(2);
const socket = createSocket('udp4').bind(0, from);
await once(socket, 'listening');
const own = `${from}:${socket.address().port}`;
const id = randomUUID();
const sdp = `v=0\r\no=- 1 1 IN IP4 ${from}\r\ns=-\r\nc=IN IP4 ${from}\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n`;
const invite = [
  `INVITE sip:echo@${to}:${port} SIP/2.0`,
  `Via: SIP/2.0/UDP ${own};branch=z9hG4bK${id};rport`,
  `From: <sip:caller@${from}>;tag=1`,
  `To: <sip:echo@${to}>`,
  `Call-ID: ${id}`,
  'CSeq: 1 INVITE',
  `Contact: <sip:caller@${own}>`,
  'Content-Type: application/sdp',
  `Content-Length: ${sdp.length}`,
  '',
  sdp,
].join('\r\n');

const send = () => socket.send(invite, Number(port), to);
send();
setInterval(send, 500);
setTimeout(() => process.exit(1), 20_000);
socket.on('message', (packet) => {
  const text = packet.toString();
  const status = Number(text.split(' ')[1]);
  if (!(status >= 200)) return;
  const contact = /^Contact: <sip:(?:.*@)?([\d.]+)/m.exec(text)?.[1];
  const media = /^c=IN IP4 (\S+)/m.exec(text)?.[1];
  console.log(JSON.stringify(status === 200 ? { contact, media } : { status }));
  process.exit(0);
});
