import { randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { EventEmitter, once } from 'node:events';
import { onTestFinished } from 'vitest';
import { sdpOf } from './packets.js';

type Source = { address: string; port: number };

/** Keeps what arrives at a socket until it is asked for. */
export class Inbox extends EventEmitter {
  readonly waiting: { packet: Buffer; from: Source }[] = [];
  address = '127.0.0.1';
  port = 0;
  /** Sends to a port of the phone. */
  send: (packet: Uint8Array | string, port: number) => unknown = () => {};

  put(packet: Buffer, from: Source) {
    this.waiting.push({ packet, from });
    this.emit('packet', packet);
  }

  async take(wanted: (packet: Buffer) => boolean = () => true) {
    for (;;) {
      const index = this.waiting.findIndex(({ packet }) => wanted(packet));
      if (index >= 0) return this.waiting.splice(index, 1)[0];
      await once(this, 'packet');
    }
  }
}

/** On loopback, for the running test. */
export async function openInbox() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  onTestFinished(() => void socket.close());
  const inbox = Object.assign(new Inbox(), { socket, port: socket.address().port });
  inbox.send = (packet, port) =>
    new Promise((resolve) => socket.send(packet, port, '127.0.0.1', resolve));
  socket.on('message', (packet, from) => inbox.put(packet, from));
  return inbox;
}

export class SipText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  get status() {
    return Number(this.text.split(' ')[1]);
  }

  get body() {
    return this.text.slice(this.text.indexOf('\r\n\r\n') + 4);
  }

  header(name: string) {
    return this.all(name)[0] ?? '';
  }

  all(name: string) {
    return [...this.text.matchAll(new RegExp(`^${name}: (.*)`, 'gim'))].map(([, value]) => value);
  }

  get uri() {
    return this.text.split(' ')[1];
  }
}

export interface Extras {
  type?: string;
  headers?: string[];
  /** The body of the ACK. */
  ack?: string;
  /** In place of the peer's own; empty for none. */
  contact?: string;
  /** The To tag of a response. */
  tag?: string;
  /** For a new dialog. */
  from?: string;
  to?: string;
  uri?: string;
  /** The last word on the message. */
  edit?: (text: string) => string | Buffer;
}

/** The other end of a call, whose every message a test chooses. */
export async function startPeer(phonePort: number, open: () => Inbox | Promise<Inbox> = openInbox) {
  const [sip, rtp, rtcp] = [await open(), await open(), await open()];
  const uri = `sip:bob@${sip.address}:${sip.port}`;
  const phoneUri = `sip:alice@127.0.0.1:${phonePort}`;
  const seen = new Set<string>();
  let dialog = { callId: '', from: '', to: '' };
  let sequence = 0;

  const transmit = (lines: string[], body: string, extras: Extras) => {
    const { type = 'application/sdp', contact = `<${uri}>`, headers = [], edit = String } = extras;
    const optional = [contact && `Contact: ${contact}`, body && type && `Content-Type: ${type}`];
    const length = `Content-Length: ${Buffer.byteLength(body)}`;
    const all = [...lines, ...headers, ...optional.filter(Boolean), length, '', body];
    return sip.send(edit(all.join('\r\n')), phonePort);
  };

  const send = (cseq: string, branch: string, body = '', extras: Extras = {}) => {
    const via = `Via: SIP/2.0/UDP ${sip.address}:${sip.port};branch=z9hG4bK${branch}`;
    const parties = [`From: ${dialog.from}`, `To: ${dialog.to}`, `Call-ID: ${dialog.callId}`];
    const start = `${cseq.split(' ')[1]} ${extras.uri ?? phoneUri} SIP/2.0`;
    return transmit([start, via, ...parties, `CSeq: ${cseq}`], body, extras);
  };

  /** The next such message that is not a retransmission. */
  const next = async (start: RegExp, containing = '') => {
    for (;;) {
      const { packet } = await sip.take(
        (each) => start.test(`${each}`) && each.includes(containing),
      );
      const message = Object.assign(new SipText(`${packet}`), { packet });
      const branch = /branch=[^;]*/.exec(message.header('Via'));
      const key = `${message.text.slice(0, 12)} ${branch} ${message.header('CSeq')}`;
      if (seen.size < seen.add(key).size) return message;
    }
  };

  /** Sends a request in the current dialog, and returns its final response. */
  const request = async (method: string, body = '', extras: Extras = {}) => {
    const branch = randomUUID();
    const number = ++sequence;
    await send(`${number} ${method}`, branch, body, extras);
    const response = await next(/^SIP\/2.0 [2-6]/, `CSeq: ${number} ${method}`);
    dialog.to = response.header('To');
    if (method === 'INVITE') {
      const ackBranch = response.status < 300 ? randomUUID() : branch;
      await send(`${number} ACK`, ackBranch, extras.ack, { edit: extras.edit });
    }
    return response;
  };

  /** The same outside any dialog. */
  const requestAnew = (method: string, body = '', extras: Extras = {}) => {
    const { from = `<${uri}>`, to = `<${phoneUri}>` } = extras;
    dialog = { callId: randomUUID(), from: `${from};tag=bob`, to };
    return request(method, body, extras);
  };

  const respond = (message: SipText, status: string, body = '', extras: Extras = {}) => {
    const to = message.header('To');
    const from = to.includes('tag=') ? to : `${to};tag=${extras.tag ?? 'bob'}`;
    dialog = { callId: message.header('Call-ID'), from, to: message.header('From') };
    const copied = ['Via', 'From', 'Call-ID', 'CSeq'].map(
      (name) => `${name}: ${message.header(name)}`,
    );
    return transmit([`SIP/2.0 ${status}`, ...copied, `To: ${from}`], body, extras);
  };

  return {
    uri,
    sip,
    rtp,
    rtcp,
    next,
    request,
    requestAnew,
    respond,
    /** PCMU at its own RTP and RTCP sockets, and these further lines. */
    sdp: (...lines: string[]) =>
      sdpOf(sip.address, `m=audio ${rtp.port} RTP/AVP 0`, `a=rtcp:${rtcp.port}`, ...lines),
    call: (body: string, extras: Extras = {}) => requestAnew('INVITE', body, extras),
    /** Says 200 to every BYE, so that a closing phone need not wait. */
    acceptByes() {
      sip.on('packet', (packet) => {
        if (`${packet}`.startsWith('BYE')) void respond(new SipText(`${packet}`), '200 OK');
      });
    },
  };
}

export type Peer = Awaited<ReturnType<typeof startPeer>>;
