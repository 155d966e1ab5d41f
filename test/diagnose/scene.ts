// Scripts calls packet by packet. Times are milliseconds from the start of the scene.
import { diagnose, type Finding } from '../../lib/diagnose/index.js';
import { addressOf, join, pcap, portOf, type Recorded, u16, u32, udp } from '../pcap/files.js';

export const EPOCH = Date.UTC(2024, 4, 6, 9, 30);
export const PUBLIC = '203.0.113.1';

export interface Agent {
  user: string;
  sip: string;
  /** The socket that its audio comes from, as the capture sees it. */
  media: string;
  /** What its SDP says, if not that. */
  advertised?: string;
  contact?: string;
  /** What peers put into `received=`. */
  seenAs?: string;
  product?: string;
  /** Below 64 for one that is some routers away. */
  hopLimit?: number;
}

/** Behind a NAT, set up right, and where the capture is taken. */
export const PBX: Agent = {
  user: '100',
  sip: '192.168.1.10:5060',
  media: '192.168.1.10:10000',
  advertised: `${PUBLIC}:10000`,
  contact: `${PUBLIC}:5060`,
  seenAs: PUBLIC,
  product: 'Asterisk PBX 20.5.0',
};
export const TRUNK: Agent = {
  user: '+15550123',
  sip: '198.51.100.20:5060',
  media: '198.51.100.20:30000',
  hopLimit: 54,
};
export const DESK_PHONE: Agent = {
  user: '100',
  sip: '192.168.1.50:5060',
  media: '192.168.1.50:4000',
};

export interface SdpOptions {
  endpoint?: string;
  format?: string;
  attributes?: string[];
}

export function sdp(agent: Agent, options: SdpOptions = {}) {
  const { endpoint = agent.advertised ?? agent.media, format = 'RTP/AVP 0 8 101' } = options;
  const network = `IN IP${endpoint.startsWith('[') ? 6 : 4} ${addressOf(endpoint)}`;
  const attributes = [
    'rtpmap:0 PCMU/8000',
    'rtpmap:101 telephone-event/8000',
    'fmtp:101 0-16',
    'ptime:20',
  ];
  const lines = [
    'v=0',
    `o=- 1 1 ${network}`,
    's=-',
    `c=${network}`,
    't=0 0',
    `m=audio ${portOf(endpoint)} ${format}`,
  ];
  return `${[...lines, ...[...attributes, ...(options.attributes ?? [])].map((a) => `a=${a}`)].join('\r\n')}\r\n`;
}

export interface RtpOptions {
  ssrc?: number;
  payloadType?: number;
  /** By the packet's index. */
  drop?: (index: number) => boolean;
  /** Continues a stream after a pause. */
  firstSequence?: number;
}

export function rtp(sequence: number, { ssrc = 1, payloadType = 0 }: RtpOptions, isFirst = false) {
  const header = join(
    [0x80, payloadType | (isFirst ? 0x80 : 0)],
    u16(sequence),
    u32(sequence * 160),
    u32(ssrc),
  );
  return join(header, Buffer.alloc(payloadType === 13 ? 1 : 160, 0xff));
}

export class Scene {
  readonly #packets: Recorded[] = [];
  #calls = 0;

  get packets() {
    return this.#packets.toSorted((a, b) => a.time - b.time);
  }

  add(time: number, bytes: Buffer) {
    this.#packets.push({ time: EPOCH + time, bytes });
  }

  send(time: number, from: string, to: string, payload: Buffer | string, hopLimit?: number) {
    this.add(time, udp(from, to, Buffer.from(payload), hopLimit));
  }

  /** A packet each 20 ms. */
  audio(from: string, to: string, [start, end]: [number, number], options: RtpOptions = {}) {
    for (let index = 0; start + 20 * index < end; index++) {
      if (options.drop?.(index)) continue;
      const sequence = (options.firstSequence ?? 65_500 + start / 20) + index;
      this.send(
        start + 20 * index,
        from,
        to,
        rtp(Math.floor(sequence) & 0xffff, options, index === 0),
      );
    }
  }

  bothWays(a: Agent, b: Agent, span: [number, number]) {
    this.audio(a.media, b.media, span, { ssrc: 1 });
    this.audio(b.media, a.media, span, { ssrc: 2 });
  }

  /** A receiver report that tells of so many streams. */
  report(time: number, from: string, to: string, streams: number) {
    const next = (endpoint: string) => endpoint.replace(/\d+$/, (port) => `${Number(port) + 1}`);
    const packet = join(
      [0x80 | streams, 201],
      u16(1 + 6 * streams),
      u32(9),
      Buffer.alloc(24 * streams),
    );
    this.send(time, next(from), next(to), packet);
  }

  dialog(caller: Agent, callee: Agent, callId = `call-${++this.#calls}`) {
    return new Dialog(this, caller, callee, callId);
  }

  /** Answered at 100 ms, and ended by the caller. */
  call(caller: Agent, callee: Agent, end = 5000) {
    return this.dialog(caller, callee).invite(0).bye(end);
  }

  diagnose(options?: Parameters<typeof diagnose>[1]) {
    return diagnose(pcap(this.packets), options);
  }
}

export interface MessageOptions {
  body?: string;
  headers?: string[];
  /** Changes the text, as an ALG does. */
  edit?: (text: string) => string;
}

export class Dialog {
  /** For a branch of a fork. */
  calleeTag = 'callee';
  /** Puts a message on the wire. */
  transmit = (time: number, from: Agent, to: Agent, text: string) =>
    this.#scene.send(time, from.sip, to.sip, text, from.hopLimit);
  readonly #scene: Scene;
  readonly #caller: Agent;
  readonly #callee: Agent;
  readonly #callId: string;
  #sequence = 0;
  #isConfirmed = false;

  constructor(scene: Scene, caller: Agent, callee: Agent, callId: string) {
    this.#scene = scene;
    this.#caller = caller;
    this.#callee = callee;
    this.#callId = callId;
  }

  /** A whole INVITE transaction, the first or a later one. Null leaves an SDP out. */
  invite(time: number, { by = this.#caller, offer = {}, answer = {} }: InviteOptions = {}) {
    const other = by === this.#caller ? this.#callee : this.#caller;
    const invite = this.request(time, by, 'INVITE', { body: offer ? sdp(by, offer) : '' });
    invite.respond(time + 10, '100 Trying');
    invite.respond(time + 100, '200 OK', { body: sdp(other, answer) });
    invite.ack(time + 110, { body: offer ? '' : sdp(by) });
    return this;
  }

  bye(time: number, by = this.#caller) {
    this.request(time, by, 'BYE').respond(time + 10, '200 OK');
    return this;
  }

  request(time: number, from: Agent, method: string, options: MessageOptions = {}) {
    const isForward = from === this.#caller;
    const to = isForward ? this.#callee : this.#caller;
    const sequence = ++this.#sequence;
    const hadTag = this.#isConfirmed;
    const write = (
      author: Agent,
      start: string,
      verb: string,
      hasTag: boolean,
      extra: MessageOptions,
    ) => {
      const { body = '', headers = [], edit = (text) => text } = extra;
      const [fromTag, toTag] = isForward ? ['caller', this.calleeTag] : [this.calleeTag, 'caller'];
      const received = author === to && from.seenAs ? `;received=${from.seenAs}` : '';
      const lines = [
        start,
        `Via: SIP/2.0/UDP ${from.contact ?? from.sip};branch=z9hG4bK${verb}${sequence}p${portOf(from.sip)};rport${received}`,
        `From: "Caller" <sip:${from.user}@example.org>;tag=${fromTag}`,
        `To: <sip:${to.user}@example.org>${hasTag ? `;tag=${toTag}` : ''}`,
        `Call-ID: ${this.#callId}`,
        `CSeq: ${sequence} ${verb}`,
        `Contact: <sip:${author.user}@${author.contact ?? author.sip}>`,
        'Allow: INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE, PRACK, INFO, REFER, NOTIFY',
        'Max-Forwards: 70',
        `User-Agent: ${author.product ?? 'Scripted phone'}`,
        ...headers,
        ...(body ? ['Content-Type: application/sdp'] : []),
        `Content-Length: ${body.length}`,
      ];
      return edit(`${lines.join('\r\n')}\r\n\r\n${body}`);
    };
    const startLine = (verb: string) => `${verb} sip:${to.user}@${to.seenAs ?? to.sip} SIP/2.0`;
    const repeat = (...times: number[]) => {
      for (const at of times)
        this.transmit(at, from, to, write(from, startLine(method), method, hadTag, options));
    };
    repeat(time);
    return {
      repeat,
      respond: (at: number, status: string, extra: MessageOptions = {}) => {
        this.#isConfirmed ||= status.startsWith('2');
        const hasTag = hadTag || !status.startsWith('100');
        this.transmit(at, to, from, write(to, `SIP/2.0 ${status}`, method, hasTag, extra));
      },
      ack: (at: number, extra: MessageOptions = {}) =>
        this.transmit(at, from, to, write(from, startLine('ACK'), 'ACK', true, extra)),
    };
  }
}

interface InviteOptions {
  by?: Agent;
  offer?: SdpOptions | null;
  answer?: SdpOptions;
}

/**
 * A busy PBX: a call begins each 30 ms and has 333 packets. Of each 50, one gives a private
 * address, one gets no audio and one loses it.
 */
export function busyScene(count: number) {
  const scene = new Scene();
  for (let index = 0; index < count; index++) {
    const [start, port, kind] = [30 * index, 10_000 + 2 * (index % 5000), index % 50];
    const media = `192.168.1.10:${port}`;
    const pbx = {
      ...PBX,
      user: `${100 + (index % 40)}`,
      media,
      advertised: kind === 7 ? media : `${PUBLIC}:${port}`,
    };
    const trunk = {
      ...TRUNK,
      user: `+1555${100_000 + index}`,
      media: `198.51.100.20:${port + 20_000}`,
    };
    const dialog = scene.dialog(
      pbx,
      trunk,
      `0000-${(index * 2_654_435_761).toString(16)}@pbx.example.org`,
    );
    const isSilent = kind === 7 || kind === 21;
    const end = start + 120 + (isSilent ? 6540 : kind === 33 ? 5540 : 3280);
    dialog.invite(start).bye(end);
    scene.audio(pbx.media, trunk.media, [start + 120, end], { ssrc: 2 * index + 1 });
    const until = kind === 33 ? start + 1120 : end;
    if (!isSilent)
      scene.audio(trunk.media, pbx.media, [start + 120, until], { ssrc: 2 * index + 2 });
  }
  return scene;
}

/** Such as `fault private-address`, in the report's order. */
export function kindsOf({ findings }: { findings: readonly Finding[] }) {
  return findings.map(({ severity, cause }) => `${severity} ${cause}`);
}

export function scripted(script: (scene: Scene) => unknown) {
  const scene = new Scene();
  script(scene);
  return scene;
}
