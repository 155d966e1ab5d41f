// A SIP peer without ICE that answers every call, and sends each RTP packet back as its own.
import { createSocket } from 'node:dgram';

const address = process.argv[2];
const rtp = createSocket('udp4').bind(4000, address);
rtp.on('message', (packet, from) => {
  if (packet.length !== 172) return;
  packet[8] ^= 0xff;
  rtp.send(packet, from.port, from.address);
});

const sdp = ['v=0', `o=- 1 1 IN IP4 ${address}`, 's=-', `c=IN IP4 ${address}`, 't=0 0']
  .concat('m=audio 4000 RTP/AVP 0', 'a=rtcp-mux', '')
  .join('\r\n');
const sip = createSocket('udp4').bind(5060, address, () => console.log('ready'));
sip.on('message', (packet, from) => {
  const lines = String(packet).split('\r\n');
  if (!/^(INVITE|BYE) /.test(lines[0])) return;
  const body = lines[0].startsWith('INVITE') ? sdp : '';
  const response = [
    'SIP/2.0 200 OK',
    ...lines
      .filter((line) => /^(Via|From|To|Call-ID|CSeq):/.test(line))
      .map((line) => line.replace(/^To:(?!.*;tag=).*/, '$&;tag=echo')),
    `Contact: <sip:echo@${address}>`,
    ...(body ? ['Content-Type: application/sdp'] : []),
    `Content-Length: ${body.length}`,
  ];
  sip.send(`${response.join('\r\n')}\r\n\r\n${body}`, from.port, from.address);
});
