import type { NaptrRecord, SrvRecord } from 'node:dns';
import { sleep } from '../../lib/base/clock.js';
import { StunmuxError } from '../../lib/base/errors.js';
import {
  type Endpoint,
  endpointOf,
  type Family,
  familyOf,
  formatEndpoint,
} from '../../lib/net/endpoint.js';
import { dnsError } from '../../lib/net/resolver.js';
import { Attachment, type AttachmentOptions } from '../../lib/stun/attachment.js';
import type { Binding, UdpPort } from '../../lib/transport/network.js';
import type { Receiver } from '../../lib/transport/packet-path.js';
import type { Platform } from '../../lib/transport/platform.js';
import { seededRandom } from './random.js';
import { type Acceptor, SimulatedConnections } from './simulated-connections.js';
import { type NatBehaviour, SimulatedNat } from './simulated-nat.js';
import { type ServerBehaviour, SimulatedServer } from './simulated-server.js';
import { VirtualClock } from './virtual-clock.js';

export interface WorldOptions {
  seed?: number;
  /** In front of the host's IPv4 address. Its IPv6 address, if it has one, is open. */
  nat?: NatBehaviour;
  host?: Partial<Record<Family, string>>;
  rtt?: number;
  /** Chances for each packet, each way. A reordered packet takes up to three times as long. */
  loss?: number;
  duplicates?: number;
  reordering?: number;
}

/** What the hosts of one test share. */
class Internet {
  readonly dns = new Map<string, string[]>();
  readonly srv = new Map<string, SrvRecord[]>();
  readonly naptr = new Map<string, NaptrRecord[]>();
  readonly receivers = new Map<string, Receiver>();
  readonly acceptors = new Map<string, Acceptor>();
  readonly servers: SimulatedServer[] = [];
  readonly hosts: World[] = [];
  meddle = (packet: Buffer, _to: Endpoint) => [packet];
}

/** A host behind a NAT, an internet with DNS, servers and other hosts, and virtual time. */
export class World {
  readonly clock: VirtualClock;
  readonly nat: SimulatedNat;
  /** May be changed while a test runs. */
  readonly link: Required<Pick<WorldOptions, 'rtt' | 'loss' | 'duplicates' | 'reordering'>>;
  readonly connections = new SimulatedConnections(this);
  /** Addresses that this host has no route to. */
  readonly unreachable = new Set<string>();
  readonly #internet: Internet;
  readonly #host: Partial<Record<Family, string>>;
  readonly #random: () => number;
  readonly #sockets = new Map<string, Receiver>();
  #nextPort = 0;
  /** Which of this host's DNS look-ups get no answer, and time out after 7 s. */
  dropsDns: (name: string) => boolean = () => false;

  readonly platform: Platform;
  readonly #surroundings: Omit<Platform, 'clock'> = {
    resolver: {
      naptr: (name, signal) => this.#askDns(name, signal, this.naptr),
      services: (name, signal) => this.#askDns(name, signal, this.srv),
      addresses: async (name, family, signal) => {
        const all = await this.#askDns(name, signal, this.dns);
        const found = all.filter((ip) => !family || familyOf(ip) === family);
        if (found.length > 0) return found;
        throw new StunmuxError('DNS_FAILED', `found no ${family ?? 'IP'} address for ${name}.`);
      },
    },
    network: {
      open: async (binding, receive) => this.open(binding, receive),
      connect: (options, listener) => {
        const { to } = options;
        const local = { ...to, address: this.#host[to.family] ?? '', port: this.#freePort() };
        const acceptor = this.#internet.acceptors.get(formatEndpoint(to));
        return this.connections.open(local, acceptor, options, listener);
      },
      sourceAddress: async ({ family }) => this.#host[family],
      interfaces: () =>
        Object.entries(this.#host).map(([family, address]) => {
          const cidr = `${address}/${family === 'IPv4' ? 24 : 64}`;
          return { family, address, cidr, internal: false } as never;
        }),
    },
  };

  constructor(
    { seed = 1, nat = {}, host = { IPv4: '10.0.0.2' }, ...link }: WorldOptions = {},
    clock = new VirtualClock(),
    shared: { internet?: Internet; nat?: SimulatedNat } = {},
  ) {
    this.clock = clock;
    this.platform = { clock, ...this.#surroundings };
    this.#internet = shared.internet ?? new Internet();
    this.#internet.hosts.push(this);
    this.nat = shared.nat ?? new SimulatedNat(nat, this.clock);
    this.link = { rtt: 20, loss: 0, duplicates: 0, reordering: 0, ...link };
    this.#host = host;
    this.#random = seededRandom(seed);
  }

  get dns() {
    return this.#internet.dns;
  }

  get srv() {
    return this.#internet.srv;
  }

  get naptr() {
    return this.#internet.naptr;
  }

  /** What arrives for each datagram sent: itself, nothing, copies, or something else. */
  set meddle(meddle: Internet['meddle']) {
    this.#internet.meddle = meddle;
  }

  get openSockets() {
    return this.#sockets.size + this.connections.size;
  }

  /** Another host, behind a NAT of its own. Give that another `publicAddress`. */
  addSite(options: WorldOptions) {
    return new World(options, this.clock, { internet: this.#internet });
  }

  /** Another host on this LAN. */
  addNeighbour(address: string) {
    const options = { ...this.link, host: { IPv4: address } };
    return new World(options, this.clock, { internet: this.#internet, nat: this.nat });
  }

  addServer(address: string, behaviour: ServerBehaviour = {}) {
    const server = new SimulatedServer(this, address, behaviour);
    this.#internet.servers.push(server);
    return server;
  }

  /** An attachment on a new IPv4 socket of the host. */
  attach(options: AttachmentOptions = {}) {
    const socket = this.open({ family: 'IPv4' }, (packet, from) => stun.handle(packet, from));
    const shared = { ...socket, family: 'IPv4' as const, release: socket.close };
    const stun = new Attachment(shared, options, this.platform);
    return stun;
  }

  open({ family, port = this.#freePort() }: Binding, receive: Receiver) {
    const address = this.#host[family];
    const key = formatEndpoint({ address: address ?? family, port });
    this.#sockets.set(key, receive);
    const socket: UdpPort = {
      local: { address: family === 'IPv4' ? '0.0.0.0' : '::', port, family },
      send: (packet, to, onError, onSent) => {
        if (!address || this.unreachable.has(to.address)) {
          return onError?.(Object.assign(new Error('send ENETUNREACH'), { code: 'ENETUNREACH' }));
        }
        this.#sendFromInside(Buffer.from(packet), { address, port, family }, to);
        onSent?.();
      },
      close: async () => void this.#sockets.delete(key),
    };
    return socket;
  }

  /** Puts something at an endpoint on the internet. */
  listen(endpoint: { address: string; port: number }, receive: Receiver) {
    this.#internet.receivers.set(formatEndpoint(endpoint), receive);
  }

  /** Puts a TCP or TLS server at an endpoint on the internet. */
  accept(endpoint: { address: string; port: number }, acceptor: Acceptor) {
    this.#internet.acceptors.set(formatEndpoint(endpoint), acceptor);
  }

  sendFromOutside(packet: Uint8Array, source: { address: string; port: number }, to: Endpoint) {
    this.#travel(() => {
      const receiver = this.#internet.receivers.get(formatEndpoint(to));
      if (receiver) receiver(Buffer.from(packet), endpointOf(source));
      else this.#enter(Buffer.from(packet), endpointOf(source), to);
    });
  }

  async #askDns<T>(name: string, signal: AbortSignal | undefined, zone: Map<string, T[]>) {
    if (!this.dropsDns(name)) return zone.get(name) ?? [];
    await sleep(this.clock, 7000, signal);
    throw dnsError('records', name, { code: 'ETIMEOUT' });
  }

  #freePort() {
    return 40_000 + (this.#nextPort++ % 20_000);
  }

  /** Takes a packet from the internet through the NAT of whichever host it is for. */
  #enter(packet: Buffer, from: Endpoint, to: Endpoint) {
    const site = this.#internet.hosts.find((host) => host.#hasOutside(to.address));
    if (!site) return;
    const { mapping, filtering } = site.nat.behaviour;
    const isOpen = to.family === 'IPv6' || (mapping === 'none' && filtering === 'eif');
    const inside = isOpen ? to : site.nat.inbound(from, to);
    if (inside) site.#deliver(site.nat.rewritePayload(packet, inside), from, inside);
  }

  #hasOutside(address: string) {
    const { mapping, publicAddress } = this.nat.behaviour;
    const own = mapping === 'none' ? this.#host.IPv4 : undefined;
    return [publicAddress, own, this.#host.IPv6].includes(address);
  }

  #onLan(address: string) {
    return this.#internet.hosts.find(
      (host) => host.nat === this.nat && Object.values(host.#host).includes(address),
    );
  }

  #sendFromInside(packet: Buffer, inside: Endpoint, to: Endpoint) {
    if (this.#onLan(to.address)) {
      this.clock.after(0, () => this.#deliver(packet, inside, to));
      return;
    }
    const from = to.family === 'IPv6' ? inside : this.nat.outbound(inside, to);
    const server = this.#internet.servers.find((server) => server.has(to.address));
    if (server) server.packetsSentToIt++;
    this.#travel(() => {
      const looped = to.address === from.address && this.nat.hairpin(to);
      const receiver = this.#internet.receivers.get(formatEndpoint(to));
      if (looped) this.#deliver(packet, from, looped);
      else if (receiver) this.#hand(receiver, packet, from, to);
      else if (to.address !== from.address) this.#enter(packet, from, to);
    });
  }

  #deliver(packet: Buffer, from: Endpoint, to: Endpoint) {
    const host = this.#onLan(to.address);
    if (!host) return;
    const receiver = host.#sockets.get(formatEndpoint(to));
    if (receiver) this.#hand(receiver, packet, from, to);
  }

  #hand(receiver: Receiver, packet: Buffer, from: Endpoint, to: Endpoint) {
    for (const copy of this.#internet.meddle(packet, to)) receiver(copy, from);
  }

  #travel(arrive: () => void) {
    const { rtt, loss, duplicates, reordering } = this.link;
    if (this.#random() < loss) return;
    for (let copies = this.#random() < duplicates ? 2 : 1; copies > 0; copies--) {
      const detour = this.#random() < reordering ? this.#random() * rtt : 0;
      this.clock.after(rtt / 2 + detour, arrive);
    }
  }
}
