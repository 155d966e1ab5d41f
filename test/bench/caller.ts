import { randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';

const HOST = '127.0.0.1';

async function bind() {
  const socket = createSocket('udp4').bind(0, HOST);
  await once(socket, 'listening');
  return socket;
}

const offerAt = (port: number) => [
  ...['v=0', `o=- 1 1 IN IP4 ${HOST}`, 's=-', `c=IN IP4 ${HOST}`, 't=0 0'],
  ...[`m=audio ${port} RTP/AVP 0 8 101`, 'a=rtpmap:0 PCMU/8000', 'a=rtpmap:8 PCMA/8000'],
  ...['a=rtpmap:101 telephone-event/8000', 'a=fmtp:101 0-16', 'a=ptime:20', 'a=sendrecv', ''],
];

/** Calls bob on loopback as a PBX would, one call after another, and hangs up at each answer. */
export async function placeCalls(port: number, count: number) {
  const [sip, rtp] = [await bind(), await bind()];
  const own = `${HOST}:${sip.address().port}`;
  const inbox = on(sip, 'message', { signal: AbortSignal.timeout(120_000) });

  async function accepted(method: string, callId: string) {
    for (;;) {
      const text = String((await inbox.next()).value[0]);
      if (!text.includes(callId) || !text.includes(` ${method}\r\n`)) continue;
      if (text.startsWith('SIP/2.0 200')) return text;
      if (!text.startsWith('SIP/2.0 1')) throw new Error(`${method} got:\n${text}`);
    }
  }

  async function placeCall() {
    const callId = randomUUID();
    let to = `<sip:bob@${HOST}>`;
    let target = `sip:bob@${HOST}:${port}`;
    const send = (sequence: number, method: string, headers: string[] = [], body = '') => {
      const lines = [
        `${method} ${target} SIP/2.0`,
        `Via: SIP/2.0/UDP ${own};rport;branch=z9hG4bK${randomUUID()}`,
        `From: "Front desk" <sip:100@${HOST}>;tag=${callId.slice(0, 8)}`,
        ...[`To: ${to}`, `Call-ID: ${callId}`, `CSeq: ${sequence} ${method}`, 'Max-Forwards: 70'],
        ...[...headers, `Content-Length: ${body.length}`, '', body],
      ];
      sip.send(lines.join('\r\n'), port, HOST);
    };
    const headers = [
      `Contact: <sip:pbx@${own}>`,
      'Allow: OPTIONS, INVITE, ACK, BYE, CANCEL, UPDATE, PRACK, NOTIFY, REFER',
      ...['Supported: 100rel, timer, replaces', 'Session-Expires: 1800', 'Min-SE: 90'],
      'Content-Type: application/sdp',
    ];
    send(1, 'INVITE', headers, offerAt(rtp.address().port).join('\r\n'));
    const answer = await accepted('INVITE', callId);
    if (!/^m=audio [1-9]/m.test(answer)) throw new Error(`no audio in:\n${answer}`);
    to = /^To: (.*)/m.exec(answer)?.[1] ?? to;
    target = /^Contact: <(.*?)>/m.exec(answer)?.[1] ?? target;
    send(1, 'ACK');
    send(2, 'BYE');
    await accepted('BYE', callId);
  }

  try {
    for (let placed = 0; placed < count; placed++) await placeCall();
  } finally {
    sip.close();
    rtp.close();
  }
}
