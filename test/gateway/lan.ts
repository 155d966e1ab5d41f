import { untilAborted } from '../../lib/base/abort.js';
import { StunmuxError } from '../../lib/base/errors.js';
import { findGatewayOn } from '../../lib/gateway/find.js';
import type { GatewayPlatform } from '../../lib/gateway/platform.js';
import { readXml } from '../../lib/gateway/upnp/xml.js';
import { type Endpoint, endpointOf, type GatewayOptions } from '../../lib/index.js';
import type { Receiver } from '../../lib/transport/packet-path.js';
import { VirtualClock } from '../support/virtual-clock.js';
import { Router, type RouterBehaviour } from './router.js';

// Loading the parser takes real time, which the virtual clock would not wait for.
await readXml('');

export const GATEWAY = '192.168.1.1';

export function searchAnswer(location: string) {
  const type = 'urn:schemas-upnp-org:device:InternetGatewayDevice:1';
  return Buffer.from(`HTTP/1.1 200 OK\r\nST: ${type}\r\nLocation: ${location}\r\n\r\n`);
}

/** One host and its router, on virtual time. */
export class Lan {
  readonly clock = new VirtualClock();
  readonly router: Router;
  host = '192.168.1.2';
  isRouterUp = true;
  /** What the host's dice give. */
  random = 0;
  /** How long the router takes over a UDP request. */
  delay = 0;
  /** Where its answers seem to come from, if not from where the request went. */
  answersFrom: Partial<Endpoint> = {};
  /** Every address that a packet or a connection went to. */
  readonly contacted = new Set<string>();
  packets = 0;
  readonly warnings: string[] = [];
  readonly #sockets = new Set<Receiver>();
  readonly #members = new Map<Receiver, number>();

  readonly platform: GatewayPlatform = {
    clock: this.clock,
    random: () => this.random,
    defaultGateway: async () => GATEWAY,
    network: {
      sourceAddress: async () => this.host,
      open: async ({ address = this.host }, receive) => {
        this.#sockets.add(receive);
        return {
          local: endpointOf({ address, port: 50_000 }),
          send: (packet, to) => this.#send(Buffer.from(packet), address, to, receive),
          close: async () => void this.#sockets.delete(receive),
        };
      },
    },
    join: async ({ port }, _, receive) => {
      this.#members.set(receive, port);
      return { close: async () => void this.#members.delete(receive) };
    },
    http: async ({ url, localAddress, body }, signal) => {
      this.contacted.add(url.hostname);
      if (!this.isRouterUp) await untilAborted(new Promise(() => {}), signal);
      if (Number(url.port) !== this.router.httpPort) {
        throw new StunmuxError('SOCKET_FAILED', 'connection refused.');
      }
      const isTimed = /<NewLeaseDuration>[1-9]/.test(body ?? '');
      const { permanentOnly } = this.router.behaviour;
      if (isTimed && permanentOnly === 'silence') await untilAborted(new Promise(() => {}), signal);
      if (isTimed && permanentOnly === 'reset') throw new StunmuxError('SOCKET_FAILED', 'reset.');
      const server = endpointOf({ address: url.hostname, port: this.router.httpPort });
      const answer = this.router.serve(url.pathname, body, localAddress ?? this.host);
      return { ...answer, server, isTooLong: false };
    },
  };

  constructor(behaviour: RouterBehaviour = {}) {
    this.router = new Router(this.clock, behaviour);
  }

  get held() {
    return { timers: this.clock.pendingTimers, sockets: this.#sockets.size + this.#members.size };
  }

  find(options: GatewayOptions = {}) {
    const ignore = () => {};
    const warn = (_: object, message: string) => this.warnings.push(message);
    const logger = { debug: ignore, info: ignore, warn, error: warn };
    return this.clock.run(findGatewayOn(this.platform, { logger, ...options }));
  }

  announce(address = GATEWAY) {
    for (const [receive, port] of this.#members) {
      receive(Buffer.alloc(24), endpointOf({ address, port }));
    }
  }

  #send(packet: Buffer, from: string, to: Endpoint, receive: Receiver) {
    this.contacted.add(to.address);
    this.packets++;
    if (!this.isRouterUp || to.address !== GATEWAY) return;
    const answer = to.port === 1900 ? this.#answerSearch() : this.router.answer(packet, from);
    const deliver = () => {
      if (answer && this.#sockets.has(receive)) receive(answer, { ...to, ...this.answersFrom });
    };
    if (this.delay > 0) this.clock.after(this.delay, deliver);
    else queueMicrotask(deliver);
  }

  #answerSearch() {
    if (!this.router.behaviour.speaks.includes('upnp')) return undefined;
    return searchAnswer(`http://${GATEWAY}:${this.router.httpPort}/root.xml`);
  }
}
