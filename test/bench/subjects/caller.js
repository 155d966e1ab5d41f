// caller.js PORT CALLS: makes that many calls to a phone on loopback. At a line on stdin it sends
// G.711 on all of them, and at the next it stops and prints how many packets went each way.
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const HOST = '127.0.0.1';
const [port, count] = process.argv.slice(2).map(Number);
const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const tally = { sent: 0, received: 0 };

async function bound() {
  const socket = createSocket('udp4').bind(0, HOST);
  await once(socket, 'listening');
  return socket;
}

const sip = await bound();
const self = `${HOST}:${sip.address().port}`;

function request(method, number, uri, to, body = '') {
  const head = [
    `${method} ${uri} SIP/2.0`,
    `Via: SIP/2.0/UDP ${self};branch=z9hG4bK${method}${number}`,
    `From: <sip:load@${self}>;tag=${number}`,
    `To: ${to}`,
    `Call-ID: call-${number}`,
    `CSeq: 1 ${method}`,
    `Contact: <sip:load@${self}>`,
    'Max-Forwards: 70',
    ...(body ? ['Content-Type: application/sdp'] : []),
    `Content-Length: ${body.length}`,
  ];
  sip.send(`${head.join('\r\n')}\r\n\r\n${body}`, port, HOST);
}

async function call(number) {
  const socket = await bound();
  const uri = `sip:bob@${HOST}:${port}`;
  const media = `m=audio ${socket.address().port} RTP/AVP 0\r\na=rtcp-mux\r\n`;
  const offer = `v=0\r\no=- 1 1 IN IP4 ${HOST}\r\ns=-\r\nc=IN IP4 ${HOST}\r\nt=0 0\r\n${media}`;
  request('INVITE', number, uri, `<${uri}>`, offer);
  for await (const [packet] of on(sip, 'message', { signal: AbortSignal.timeout(10_000) })) {
    const response = String(packet);
    if (!response.includes(`call-${number}\r`) || response.startsWith('SIP/2.0 1')) continue;
    if (!response.startsWith('SIP/2.0 200')) throw new Error(response);
    const field = (pattern) => pattern.exec(response)[1];
    request('ACK', number, field(/^Contact: .*<(.*)>/m), field(/^To: (.*)/m));
    socket.connect(Number(field(/^m=audio (\d+)/m)), HOST);
    await once(socket, 'connect');
    return socket;
  }
}

const sockets = [];
for (let number = 0; number < count; number++) sockets.push(await call(number));
console.log('connected');
await lines.next();

// What an echo returns is told from any other audio by its last byte.
const MARK = 0x2a;
const wantsEcho = process.argv[4] === 'echo';
for (const socket of sockets) {
  socket.on('message', (packet) => {
    if (packet.length === 172 && (!wantsEcho || packet[171] === MARK)) tally.received++;
  });
}

let isSending = true;
void lines.next().then(() => {
  isSending = false;
});
const start = performance.now();
for (let frame = 0; isSending; frame++) {
  for (const [ssrc, socket] of sockets.entries()) {
    const packet = Buffer.allocUnsafe(172).fill(MARK);
    packet.writeUInt32BE(0x8000_0000 + (frame & 0xffff), 0);
    packet.writeUInt32BE(frame * 160, 4);
    packet.writeUInt32BE(ssrc, 8);
    socket.send(packet);
    tally.sent++;
  }
  await sleep(Math.max(start + (frame + 1) * 20 - performance.now(), 0));
}
// A phone that has fallen behind has not lost what it still sends back.
for (let before = -1; wantsEcho && before < tally.received; await sleep(1000))
  before = tally.received;
console.log(JSON.stringify(tally));
process.exit();
