import type { Clock } from '../../lib/base/clock.js';

export interface Row {
  protocol: 'udp' | 'tcp';
  client: string;
  port: number;
  externalPort: number;
  expiresAt: number;
  nonce?: string;
  disabled?: boolean;
}

export interface RouterBehaviour {
  speaks?: string[];
  external?: string;
  /** In seconds. */
  longestLease?: number;
  /** Refuses every mapping, as with port mapping turned off for this host. */
  forbids?: boolean;
  /** How long it says that a PCP error will last, in seconds. */
  errorLifetime?: number;
  /** Answers PCP and NAT-PMP with a network failure. */
  dialling?: boolean;
  /** The UPnP error that it gives for a timed lease, or how else it fails one. */
  permanentOnly?: number | 'silence' | 'reset' | 'not stored' | 'dropped after 20 s';
  samePortOnly?: boolean;
  /** Confirms UPnP mappings and stores none. */
  pretends?: boolean;
  cannotLookUp?: boolean;
  /** Its UPnP services. One is connected: the last, unless `connected` says which. */
  services?: string[];
  connected?: number;
  /** The address and status that each of the other services reports. */
  others?: [address: string, status: string][];
}

const ip = (bytes: Buffer) => bytes.join('.');
const bytesOf = (address: string) => address.split('.').map(Number);

/** The three protocols of a home router, without I/O. It uses none of the library's code. */
export class Router {
  readonly behaviour: RouterBehaviour & Required<Pick<RouterBehaviour, 'speaks' | 'external'>>;
  /** How many times a row was added or renewed. */
  writes = 0;
  pcpMapRequests = 0;
  httpPort = 5000;
  readonly #clock: Pick<Clock, 'now'>;
  #rows: Row[] = [];
  #bootedAt: number;

  constructor(clock: Pick<Clock, 'now'>, behaviour: RouterBehaviour = {}) {
    this.behaviour = { speaks: ['pcp', 'natpmp', 'upnp'], external: '203.0.113.1', ...behaviour };
    this.#clock = clock;
    this.#bootedAt = clock.now() - 1_000_000;
  }

  get rows() {
    this.#rows = this.#rows.filter(({ expiresAt }) => expiresAt > this.#clock.now());
    return this.#rows;
  }

  restart() {
    this.#rows = [];
    this.#bootedAt = this.#clock.now();
    this.httpPort++;
  }

  /** Gives an external UDP port to someone else, by default another host. */
  occupy(externalPort: number, client = '192.168.1.99') {
    this.rows.push({ protocol: 'udp', client, port: 9, externalPort, expiresAt: Infinity });
  }

  /** The answer to a packet for port 5351. */
  answer(packet: Buffer, client: string) {
    const { speaks } = this.behaviour;
    if (packet[0] === 2 && speaks.includes('pcp')) return this.#pcp(packet, client);
    if (!speaks.includes('natpmp')) return undefined;
    if (packet[0] === 0) return this.#natPmp(packet, client);
    return Buffer.of(0, 128 + packet[1], 0, 1, 0, 0, 0, 0);
  }

  #pcp(request: Buffer, client: string) {
    const reply = Buffer.from(request).fill(0, 4, 24);
    reply[1] |= 128;
    reply.writeUInt32BE(this.#epoch(), 8);
    reply.writeUInt32BE(this.behaviour.errorLifetime ?? 0, 4);
    const fail = (result: number) => reply.fill(result, 3, 4);
    if (ip(request.subarray(20, 24)) !== client) return fail(12);
    if (this.behaviour.dialling) return fail(7);
    if (request[1] === 0) return reply;
    this.pcpMapRequests++;

    const protocol = request[36] === 17 ? 'udp' : 'tcp';
    const port = request.readUInt16BE(40);
    const nonce = request.toString('hex', 24, 36);
    const existing = this.#rowFor(protocol, client, port);
    if (this.behaviour.forbids || (existing && existing.nonce !== nonce)) return fail(2);
    const wish = { protocol, client, port, nonce, externalPort: request.readUInt16BE(42) } as const;
    const { externalPort, seconds } = this.#lease(wish, request.readUInt32BE(4));
    reply.writeUInt32BE(seconds, 4);
    reply.writeUInt16BE(externalPort, 42);
    reply.set([255, 255, ...bytesOf(this.behaviour.external)], 54);
    return reply;
  }

  #natPmp(request: Buffer, client: string) {
    const reply = Buffer.alloc(request[1] === 0 ? 12 : 16);
    reply[1] = 128 + request[1];
    reply.writeUInt32BE(this.#epoch(), 4);
    if (this.behaviour.dialling) return reply.fill(3, 3, 4);
    if (request[1] === 0) return reply.fill(Buffer.from(bytesOf(this.behaviour.external)), 8);
    if (this.behaviour.forbids) return reply.fill(2, 3, 4);

    const protocol = request[1] === 1 ? 'udp' : 'tcp';
    const port = request.readUInt16BE(4);
    const wish = { protocol, client, port, externalPort: request.readUInt16BE(6) } as const;
    const { externalPort, seconds } = this.#lease(wish, request.readUInt32BE(8));
    reply.writeUInt16BE(port, 8);
    reply.writeUInt16BE(externalPort, 10);
    reply.writeUInt32BE(seconds, 12);
    return reply;
  }

  #lease(wish: Omit<Row, 'expiresAt'>, asked: number) {
    const existing = this.#rowFor(wish.protocol, wish.client, wish.port);
    this.#remove(existing);
    if (asked === 0) return { externalPort: 0, seconds: 0 };
    let { externalPort } = existing ?? wish;
    while (this.#rowAt(wish.protocol, externalPort)) externalPort++;
    return { externalPort, seconds: this.#store({ ...wish, externalPort }, asked) };
  }

  get #services() {
    return this.behaviour.services ?? ['WANIPConnection:1'];
  }

  /** The answer to an HTTP request, which is a GET if it has no `soap`. */
  serve(path: string, soap: string | undefined, client: string) {
    if (soap === undefined) {
      const services = this.#services.map(
        (type, index) => `<service><serviceType>urn:schemas-upnp-org:service:${type}</serviceType>
          <controlURL>ctl/${index}</controlURL></service>`,
      );
      return { status: 200, body: `<root><device>${services.join('')}</device></root>` };
    }
    const [, action, type] = /<u:(\w+) xmlns:u="[^"]*service:([^"]+)"/.exec(soap) ?? [];
    const index = Number(path.split('/').at(-1));
    const field = (name: string) => new RegExp(`<New${name}>(.*?)<`).exec(soap)?.[1] ?? '';
    const isConnected = index === (this.behaviour.connected ?? this.#services.length - 1);
    let result: number | object = type === this.#services[index] ? 501 : 401;
    if (isConnected && result === 501) result = this.#act(action, field, client);
    const other = !isConnected && this.behaviour.others?.[index];
    if (other) result = { NewExternalIPAddress: other[0], NewConnectionStatus: other[1] };
    const fields = Object.entries(typeof result === 'number' ? { errorCode: result } : result);
    const body = fields.map(([name, value]) => `<${name}>${value}</${name}>`).join('');
    return {
      status: typeof result === 'number' ? 500 : 200,
      body: `<s:Envelope xmlns:s="s"><s:Body>${body}</s:Body></s:Envelope>`,
    };
  }

  #act(action: string, field: (name: string) => string, client: string) {
    if (action === 'GetExternalIPAddress') return { NewExternalIPAddress: this.behaviour.external };
    if (action === 'GetStatusInfo') return { NewConnectionStatus: 'Connected' };
    const protocol = field('Protocol') === 'UDP' ? 'udp' : 'tcp';
    const externalPort = Number(field('ExternalPort'));
    if (action === 'AddPortMapping') {
      if (field('InternalClient') !== client) return 606;
      const wish = { protocol, client, externalPort, port: Number(field('InternalPort')) } as const;
      return this.#add(wish, Number(field('LeaseDuration')));
    }
    if (action !== 'DeletePortMapping' && this.behaviour.cannotLookUp) return 401;
    const row = this.#rowAt(protocol, externalPort);
    if (!row) return 714;
    // Like many real ones, it deletes any host's row.
    if (action === 'DeletePortMapping') this.#remove(row);
    const hidesLease = this.behaviour.permanentOnly === 'dropped after 20 s';
    const left = hidesLease ? 0 : Math.ceil((row.expiresAt - this.#clock.now()) / 1000);
    return {
      NewInternalPort: row.port,
      NewInternalClient: row.client,
      NewEnabled: row.disabled ? 0 : 1,
      NewLeaseDuration: left === Infinity ? 0 : left,
    };
  }

  #add(wish: Omit<Row, 'expiresAt'>, seconds: number) {
    const { forbids, permanentOnly, samePortOnly, pretends } = this.behaviour;
    const existing = this.#rowAt(wish.protocol, wish.externalPort);
    if (forbids) return 606;
    const timedLease = seconds > 0 && permanentOnly;
    if (typeof timedLease === 'number') return timedLease;
    if (samePortOnly && wish.port !== wish.externalPort) return 724;
    if (existing && existing.client !== wish.client) return 718;
    this.#remove(existing);
    const lease = timedLease === 'dropped after 20 s' ? 20 : seconds || Infinity;
    if (!pretends && timedLease !== 'not stored') this.#store(wish, lease);
    return {};
  }

  #store(wish: Omit<Row, 'expiresAt'>, asked: number) {
    const seconds = Math.min(asked, this.behaviour.longestLease ?? Infinity);
    this.rows.push({ ...wish, expiresAt: this.#clock.now() + seconds * 1000 });
    this.writes++;
    return seconds;
  }

  #remove(row: Row | undefined) {
    this.#rows = this.#rows.filter((each) => each !== row);
  }

  #rowFor(protocol: string, client: string, port: number) {
    return this.rows.find((r) => r.protocol === protocol && r.client === client && r.port === port);
  }

  #rowAt(protocol: string, externalPort: number) {
    return this.rows.find((row) => row.protocol === protocol && row.externalPort === externalPort);
  }

  #epoch() {
    return Math.floor((this.#clock.now() - this.#bootedAt) / 1000);
  }
}
