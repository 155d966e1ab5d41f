import { type Endpoint, formatEndpoint } from '../../../lib/index.js';
import type { Accepted } from '../../support/simulated-connections.js';
import { at, type Network } from './network.js';
import { SDP } from './no-media.js';

/** A SIP message as a peer got it. Nothing here uses the parser under test. */
export class Received {
  readonly time = performance.now();
  constructor(
    readonly text: string,
    readonly from: Endpoint,
    /** None over UDP. */
    readonly connection?: Accepted,
  ) {}

  get startLine() {
    return this.text.split('\r\n')[0];
  }

  all(name: string) {
    return [...this.text.matchAll(new RegExp(`^${name}: (.*)`, 'gim'))].map(([, value]) => value);
  }

  header(name: string) {
    return this.all(name)[0];
  }

  get branch() {
    return /branch=([^;]*)/.exec(this.header('Via'))?.[1];
  }
}

type Headers = Record<string, string | string[] | undefined>;

export function sipText(startLine: string, headers: Headers, body = '') {
  const type = body ? 'application/sdp' : undefined;
  const all = { 'Content-Type': type, 'Content-Length': `${Buffer.byteLength(body)}`, ...headers };
  const lines = Object.entries(all).flatMap(([name, values = []]) =>
    [values].flat().map((value) => `${name}: ${value}`),
  );
  return [startLine, ...lines, '', body].join('\r\n');
}

let lastId = 0;

/** A SIP peer that does only what a test tells it to. */
export class Peer {
  readonly inbox: Received[] = [];
  readonly endpoint: Endpoint;
  onRequest = (_request: Received) => {};
  /** Those that are open. */
  connections: Accepted[] = [];
  /** When each connection was asked for. */
  readonly connects: number[] = [];
  refusesConnections = false;
  ignoresUdp = false;
  answersPings = true;
  readonly #network: Network;
  readonly #socket;

  constructor(network: Network, address: string, port = 5060) {
    this.endpoint = at(address, port);
    this.#network = network;
    this.#socket = network.host(address).open(this.endpoint, (packet, from) => {
      if (!this.ignoresUdp) this.#take(new Received(packet.toString(), from));
    });
  }

  /** Takes TCP or TLS as well. The phone writes whole messages, so this needs no framing. */
  listen(port = this.endpoint.port) {
    this.#network.accept({ ...this.endpoint, port }, (connection) => {
      this.connects.push(performance.now());
      if (this.refusesConnections) throw new Error('connect ECONNREFUSED');
      this.connections.push(connection);
      connection.onClose = () => {
        this.connections = this.connections.filter((other) => other !== connection);
      };
      connection.onData = (chunk) => {
        if (!this.connections.includes(connection)) return;
        if (`${chunk}` === '\r\n\r\n' && this.answersPings) connection.write('\r\n');
        this.#take(new Received(`${chunk}`, connection.from, connection));
      };
    });
    return this;
  }

  cutConnections() {
    for (const connection of this.connections.splice(0)) connection.close();
  }

  #take(received: Received) {
    this.inbox.push(received);
    if (/^[A-Z]+ /.test(received.text)) this.onRequest(received);
  }

  get uri() {
    return `sip:bob@${formatEndpoint(this.endpoint)}`;
  }

  /** The messages whose first line starts with a method or a status. */
  got(kind: string | number) {
    const start = typeof kind === 'number' ? `SIP/2.0 ${kind} ` : `${kind} `;
    return this.inbox.filter(({ text }) => text.startsWith(start));
  }

  send(text: string | Buffer, to: Endpoint) {
    this.#socket.send(Buffer.from(text), to);
  }

  /** A request to Alice. It starts a call of its own, unless `headers` say otherwise. */
  compose(method: string, headers: Headers = {}) {
    const id = ++lastId;
    return sipText(
      `${method} sip:alice@example.org SIP/2.0`,
      {
        Via: `SIP/2.0/UDP ${formatEndpoint(this.endpoint)};branch=z9hG4bK${id};rport`,
        From: `<${this.uri}>;tag=bob`,
        To: '<sip:alice@example.org>',
        'Call-ID': `call-${id}`,
        CSeq: `1 ${method}`,
        Contact: `<${this.uri}>`,
        'Max-Forwards': '70',
        ...headers,
      },
      method === 'INVITE' ? SDP : '',
    );
  }

  /** A request in the dialog that `response` belongs to. */
  composeAfter(response: Received, method: string, sequence: number, headers: Headers = {}) {
    const dialog = { To: response.header('To'), 'Call-ID': response.header('Call-ID') };
    return this.compose(method, { ...dialog, CSeq: `${sequence} ${method}`, ...headers });
  }

  reply(request: Received, status: string, headers: Headers = {}) {
    const { address, port } = request.from;
    const to = request.header('To');
    const text = sipText(
      `SIP/2.0 ${status}`,
      {
        Via: request.header('Via').replace(';rport', `;rport=${port};received=${address}`),
        From: request.header('From'),
        To: to.includes('tag=') ? to : `${to};tag=bob`,
        'Call-ID': request.header('Call-ID'),
        CSeq: request.header('CSeq'),
        Contact: `<${this.uri}>`,
        ...headers,
      },
      status.startsWith('2') && request.text.startsWith('INVITE') ? SDP : '',
    );
    if (request.connection) request.connection.write(text);
    else this.send(text, request.from);
  }

  /** Accepts every request. */
  answerAll(headers: Headers = {}) {
    this.onRequest = (request) => {
      if (!request.text.startsWith('ACK')) this.reply(request, '200 OK', headers);
    };
    return this;
  }
}

export interface RegistrarBehaviour {
  challenges?: boolean;
  answersOptions?: boolean;
  /** Its answer to requests other than REGISTER and OPTIONS. None by default. */
  others?: [string, Headers?];
  /** In place of 200 to OPTIONS. */
  optionsAnswer?: [string, Headers?];
  /** The longest lifetime that it grants, in seconds. */
  grants?: number;
  /** What it adds to our Via in place of `;rport`, if not the truth. */
  reports?: (request: Received) => string;
  /** A status and headers in place of its own answer to a REGISTER. */
  refuses?: (request: Received) => [string, Headers?] | undefined;
}

export class Registrar extends Peer {
  isUp = true;
  /** The REGISTER requests that it accepted. */
  readonly accepted: Received[] = [];
  readonly behaviour: RegistrarBehaviour;
  readonly #expiries = new Map<string, number>();

  constructor(network: Network, address: string, behaviour: RegistrarBehaviour = {}) {
    super(network, address);
    this.behaviour = { challenges: true, answersOptions: true, ...behaviour };
    this.onRequest = (request) => {
      const answer = this.isUp && this.#answer(request);
      if (!answer) return;
      const report = this.behaviour.reports?.(request);
      const via = report !== undefined && { Via: request.header('Via').replace(';rport', report) };
      this.reply(request, answer[0], { ...answer[1], ...via });
    };
  }

  /** The `ADDRESS:PORT` of each live binding. */
  get bindings() {
    return this.#live().map(([uri]) => /@([^;]*)/.exec(uri)?.[1]);
  }

  forget() {
    this.#expiries.clear();
  }

  #live() {
    return [...this.#expiries].filter(([, expiry]) => expiry > performance.now());
  }

  #answer(request: Received): [string, Headers?] | undefined {
    const { challenges, answersOptions, refuses } = this.behaviour;
    if (request.text.startsWith('OPTIONS'))
      return answersOptions ? (this.behaviour.optionsAnswer ?? ['200 OK']) : undefined;
    if (request.text.startsWith('ACK')) return undefined;
    if (!request.text.startsWith('REGISTER')) return this.behaviour.others;
    if (challenges && !request.header('Authorization')) {
      return ['401 Unauthorized', { 'WWW-Authenticate': 'Digest realm="example.org", nonce="n"' }];
    }
    return refuses?.(request) ?? this.#save(request);
  }

  #save(request: Received): [string, Headers] {
    const now = performance.now();
    this.accepted.push(request);
    for (const contact of request.all('Contact')) {
      const [, uri, asked] = /<(.*)>;expires=(\d+)/.exec(contact) ?? [];
      const seconds = Math.min(Number(asked), this.behaviour.grants ?? Infinity);
      this.#expiries.set(uri, now + seconds * 1000);
    }
    const held = this.#live().map(
      ([uri, end]) => `<${uri}>;expires=${Math.round((end - now) / 1000)}`,
    );
    return ['200 OK', { Contact: held }];
  }
}
