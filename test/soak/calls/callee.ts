// Answers every call, over UDP and TLS, and echoes its packets and keys. It knows nothing of ICE.
// Arguments: its address, and a file for its certificate.
import { createSocket } from 'node:dgram';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:tls';
import { type OpenMedia, openMedia } from 'stunmux/media';
import { SipFramer } from '../../../lib/sip/framer.js';
import { selfSigned } from '../../support/certificate.js';
import { BYTES } from './codec.js';

const [address, certificateFile] = process.argv.slice(2);
const calls = new Map<string, Promise<OpenMedia>>();
/** By request, so that a retransmission gets the same answer. */
const answers = new Map<string, Promise<string>>();

async function openEcho() {
  const media = await openMedia({
    localAddress: address,
    srtp: 'required',
    ice: false,
    codecs: [BYTES],
    gateway: false,
  });
  media.on('rtp', (packet) => media.send(packet));
  return media.on('dtmf', (key) => media.sendDtmf(key));
}

async function respond(request: string, contact: string, send: (response: string) => void) {
  const [head, offer] = request.split('\r\n\r\n');
  const copied = head.split('\r\n').filter((line) => /^(Via|From|To|Call-ID|CSeq):/.test(line));
  const [callId = '', cseq] = ['Call-ID', 'CSeq'].map((name) =>
    copied.find((line) => line.startsWith(name)),
  );
  if (!cseq || cseq.endsWith('ACK')) return;
  if (cseq.endsWith('BYE')) void calls.get(callId)?.then((media) => media.close());
  if (offer && !answers.has(callId + cseq)) {
    const call = calls.get(callId) ?? openEcho();
    calls.set(callId, call);
    answers.set(
      callId + cseq,
      call.then((media) => media.answer(offer)),
    );
  }
  const body = (await answers.get(callId + cseq)) ?? '';
  const headers = copied.map((line) => (/^To:(?!.*tag=)/.test(line) ? `${line};tag=echo` : line));
  const content = ['Content-Type: application/sdp', `Content-Length: ${body.length}`];
  send(['SIP/2.0 200 OK', ...headers, `Contact: <${contact}>`, ...content, '', body].join('\r\n'));
}

const udp = createSocket('udp4').bind(5060, address);
udp.on('message', (packet, from) => {
  const send = (response: string) => udp.send(response, from.port, from.address);
  void respond(String(packet), `sip:echo@${address}`, send);
});

const identity = selfSigned(address);
writeFileSync(certificateFile, identity.cert);
createServer(identity, (socket) => {
  const framer = new SipFramer();
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    const frames = framer.push(chunk);
    if (frames.includes('crlf')) socket.write('\r\n');
    for (const frame of frames.filter(Buffer.isBuffer)) {
      void respond(String(frame), `sip:echo@${address};transport=tls`, (text) =>
        socket.write(text),
      );
    }
  });
}).listen(5061, address, () => console.log('ready'));
