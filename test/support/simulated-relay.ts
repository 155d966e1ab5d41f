import { type Endpoint, endpointOf, familyOf, formatEndpoint } from '../../lib/net/endpoint.js';
import type { Attributes } from '../../lib/wire/attributes.js';
import { decode, encode, type StunMessage, verifyIntegrity } from '../../lib/wire/index.js';
import { TURN_METHODS, turnAttributes, turnMessage } from '../../lib/wire/turn/messages.js';
import type { Accepted } from './simulated-connections.js';
import type { World } from './world.js';

type Protocol = 'udp' | 'tcp' | 'tls';

export interface RelayBehaviour {
  /** The others are lost in silence, as behind a firewall. */
  protocols?: Protocol[];
  /** Its address in the other IP version, on which it relays but does not listen. */
  otherAddress?: string;
  password?: (username: string) => string | undefined;
  /** In seconds. */
  lifetime?: number;
  quota?: number;
  redirectTo?: Endpoint;
  /** Answers requests of these methods with these error codes. */
  refuses?: Partial<Record<keyof typeof TURN_METHODS, number>>;
}

interface Client {
  key: string;
  protocol: Protocol;
  from: Endpoint;
  send(packet: Buffer): void;
}

interface Allocation {
  client: Client;
  relayed: Endpoint;
  transactionId: string;
  expiry: number;
  permissions: Map<string, number>;
  channels: Map<number, { peer: Endpoint; expiry: number }>;
}

const METHODS = Object.fromEntries(Object.entries(TURN_METHODS).map(([name, n]) => [n, name]));
const REALM = 'simulated';

/** A TURN server in a `World`, with the lifetimes of RFC 8656 and the habits of coturn. */
export class SimulatedRelay {
  isUp = true;
  /** Between clients and peers, both ways. */
  relayedPackets = 0;
  /** The method of each request that arrived. */
  readonly requests: string[] = [];
  readonly connections = new Set<Accepted>();
  readonly behaviour: RelayBehaviour;
  readonly address: string;
  readonly #world: World;
  readonly #allocations = new Map<string, Allocation>();
  readonly #releasedAt = new Map<string, number>();
  #boots = 0;
  #ports = 0;

  constructor(world: World, address: string, behaviour: RelayBehaviour = {}) {
    this.#world = world;
    this.address = address;
    this.behaviour = behaviour;
    const { protocols = ['udp', 'tcp', 'tls'] } = behaviour;
    const here = { address, port: 3478 };
    world.listen(here, (packet, from) => {
      if (!(this.behaviour.protocols ?? protocols).includes('udp')) return;
      const send = (reply: Buffer) => world.sendFromOutside(reply, here, from);
      this.#receive(packet, { key: `udp ${formatEndpoint(from)}`, protocol: 'udp', from, send });
    });
    if (protocols.includes('tcp')) world.accept(here, (client) => this.#accept(client));
    if (protocols.includes('tls')) {
      world.accept({ address, port: 5349 }, (client) => this.#accept(client));
    }
  }

  get iceServer() {
    const host = familyOf(this.address) === 'IPv6' ? `[${this.address}]` : this.address;
    return { urls: [`turn:${host}`, `turns:${host}`], username: 'lab', credential: 'secret' };
  }

  /** How many are alive. */
  get allocations() {
    return [...this.#allocations.keys()].filter((key) => this.#allocationOf(key)).length;
  }

  /** Forgets every allocation and nonce, and drops its connections. */
  restart() {
    this.#boots++;
    this.#allocations.clear();
    for (const connection of this.connections) connection.close();
    this.connections.clear();
  }

  get #now() {
    return this.#world.clock.now();
  }

  #accept(connection: Accepted) {
    if (!this.isUp) throw new Error('connect ECONNREFUSED');
    const protocol = connection.tls ? 'tls' : 'tcp';
    const client: Client = {
      key: `${protocol} ${formatEndpoint(connection.from)}`,
      protocol,
      from: connection.from,
      // coturn's padding is not zeros.
      send: (packet) =>
        connection.write(Buffer.concat([packet, Buffer.alloc(-packet.length & 3, 0x55)])),
    };
    this.connections.add(connection);
    connection.onData = (chunk) => {
      if (chunk.length % 4 !== 0) throw new Error('a frame on a stream must be padded');
      this.#receive(chunk, client);
    };
    connection.onClose = () => {
      this.connections.delete(connection);
      this.#allocations.delete(client.key);
    };
  }

  #allocationOf(key: string) {
    const allocation = this.#allocations.get(key);
    return allocation && allocation.expiry > this.#now ? allocation : undefined;
  }

  #receive(packet: Buffer, client: Client) {
    if (!this.isUp) return;
    const allocation = this.#allocationOf(client.key);
    if (packet[0] >> 6 === 1) {
      const channel = allocation?.channels.get(packet.readUInt16BE(0));
      const payload = packet.subarray(4, 4 + packet.readUInt16BE(2));
      if (channel && channel.expiry > this.#now) this.#toPeer(allocation, payload, channel.peer);
      return;
    }
    const { message } = decode(packet) as { message?: StunMessage };
    if (message?.method === TURN_METHODS.Send && allocation) {
      const { peer, data } = turnAttributes(message);
      this.#toPeer(allocation, Buffer.from(data), peer);
    } else if (message?.class === 'request') client.send(this.#answer(message, packet, client));
  }

  #answer(request: StunMessage, packet: Buffer, client: Client) {
    const attributes: Attributes = { xorMappedAddress: client.from };
    if (request.method === 'binding') return encode({ ...request, class: 'success', attributes });
    const method = METHODS[request.method];
    this.requests.push(method);
    const refuse = (code: number, more: Attributes = {}, options = {}) => {
      const attributes = { errorCode: { code, reason: 'No' }, ...more };
      return encode(turnMessage('error', method, {}, attributes, request.transactionId), options);
    };
    // A nonce is good for one client and ten minutes.
    const nonce = `${client.key} ${this.#boots} ${Math.floor(this.#now / 600_000)}`;
    const { username } = request.attributes;
    const password = username && (this.behaviour.password ?? (() => 'secret'))(username);
    const credentials = { username, password, realm: REALM };
    const challenge = { realm: REALM, nonce };
    if (!password || !verifyIntegrity(packet, credentials)) return refuse(401, challenge);
    if (request.attributes.nonce !== nonce) return refuse(438, challenge);
    const alternateServer = this.behaviour.redirectTo;
    if (alternateServer) return refuse(300, { alternateServer }, { credentials });
    const outcome = this.behaviour.refuses?.[method] ?? this.#act(method, request, client);
    if (typeof outcome === 'number') return refuse(outcome);
    const success = turnMessage('success', method, outcome, attributes, request.transactionId);
    return encode(success, { credentials });
  }

  /** An error code, or the values of the answer. */
  #act(method: string, request: StunMessage, client: Client) {
    if (method === 'Allocate') return this.#allocate(request, client);
    const allocation = this.#allocationOf(client.key);
    if (!allocation) return 437;
    const { peer, channelNumber, lifetime = this.#lifetime } = turnAttributes(request);
    if (method === 'Refresh') {
      allocation.expiry = this.#now + lifetime * 1000;
      if (lifetime === 0) this.#releasedAt.set(client.key, this.#now);
      return { lifetime };
    }
    if (peer.family !== allocation.relayed.family) return 443;
    if (/^(0|127)\./.test(peer.address)) return 403;
    allocation.permissions.set(peer.address, this.#now + 300_000);
    if (channelNumber)
      allocation.channels.set(channelNumber, { peer, expiry: this.#now + 600_000 });
    return {};
  }

  get #lifetime() {
    return this.behaviour.lifetime ?? 600;
  }

  #allocate(request: StunMessage, client: Client) {
    const { transactionId } = request;
    const lifetime = this.#lifetime;
    const known = this.#allocationOf(client.key);
    if (known) return known.transactionId === transactionId ? { relayed: known.relayed } : 437;
    if (this.#now < (this.#releasedAt.get(client.key) ?? -2000) + 1500) return 437;
    if (this.allocations >= (this.behaviour.quota ?? Number.POSITIVE_INFINITY)) return 486;
    const family = turnAttributes(request).requestedFamily ?? 'IPv4';
    const addresses = [this.address, this.behaviour.otherAddress];
    const address = addresses.find((one) => one && familyOf(one) === family);
    if (!address) return 440;
    const relayed = endpointOf({ address, port: 50_000 + this.#ports++ });
    this.#allocations.set(client.key, {
      client,
      relayed,
      transactionId,
      expiry: this.#now + lifetime * 1000,
      permissions: new Map(),
      channels: new Map(),
    });
    this.#world.listen(relayed, (packet, from) => this.#fromPeer(relayed, packet, from));
    return { relayed, lifetime };
  }

  #permits({ permissions }: Allocation, { address }: Endpoint) {
    return (permissions.get(address) ?? 0) > this.#now;
  }

  #toPeer(allocation: Allocation, payload: Buffer, peer: Endpoint) {
    if (!this.#permits(allocation, peer)) return;
    this.relayedPackets++;
    this.#world.sendFromOutside(payload, allocation.relayed, peer);
  }

  #fromPeer(relayed: Endpoint, data: Buffer, peer: Endpoint) {
    const allocation = [...this.#allocations.values()].find((one) => one.relayed === relayed);
    if (!this.isUp || !allocation || allocation.expiry <= this.#now) return;
    if (!this.#permits(allocation, peer)) return;
    this.relayedPackets++;
    for (const [number, channel] of allocation.channels) {
      if (formatEndpoint(channel.peer) !== formatEndpoint(peer)) continue;
      if (channel.expiry <= this.#now) continue;
      const header = Buffer.from([number >> 8, number, data.length >> 8, data.length]);
      return allocation.client.send(Buffer.concat([header, data]));
    }
    allocation.client.send(encode(turnMessage('indication', 'Data', { peer, data })));
  }
}
