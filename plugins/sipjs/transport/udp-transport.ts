import { StunmuxError } from '../../../lib/base/errors.js';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { Logger } from '../../../lib/base/logger.js';
import {
  ANY_ADDRESS,
  type Endpoint,
  endpointOf,
  formatEndpoint,
} from '../../../lib/net/endpoint.js';
import { responseTarget } from '../../../lib/sip/rewrite.js';
import { Attachment } from '../../../lib/stun/attachment.js';
import { mainAddress, type UdpPort } from '../../../lib/transport/network.js';
import type { Receiver } from '../../../lib/transport/packet-path.js';
import type { Platform } from '../../../lib/transport/platform.js';
import { PING, type SipFlow } from './flow.js';

/** The SIP socket, which STUN shares. */
export class UdpTransport {
  /** On all interfaces, this has the likeliest address. A flow knows better. */
  readonly local: Endpoint;
  readonly stun: Attachment;
  onMessage: ((packet: Buffer, flow: SipFlow) => void) | undefined;
  readonly #port: UdpPort;
  readonly #platform: Platform;
  readonly #isWildcard: boolean;
  readonly #routes: ExpiringMap<Promise<string | undefined>>;

  static async open(binding: Endpoint, platform: Platform, logger?: Logger): Promise<UdpTransport> {
    let receive: Receiver | undefined;
    const port = await platform.network.open(binding, (packet, from) => receive?.(packet, from));
    const transport = new UdpTransport(port, binding, platform, logger);
    receive = (packet, from) => transport.#receive(packet, from);
    return transport;
  }

  private constructor(port: UdpPort, binding: Endpoint, platform: Platform, logger?: Logger) {
    const { family } = binding;
    this.#port = port;
    this.#platform = platform;
    this.#isWildcard = binding.address === ANY_ADDRESS[family];
    this.#routes = new ExpiringMap(platform.clock, { capacity: 256, lifetime: 5000 });
    const address = this.#isWildcard ? mainAddress(platform.network, family) : binding.address;
    this.local = endpointOf({ address, port: port.local.port });
    this.stun = new Attachment({ ...port, family, release() {} }, { logger }, platform);
  }

  flowTo(remote: Endpoint): SipFlow {
    const send = (message: Buffer): Promise<StunmuxError | undefined> =>
      new Promise((resolve) => {
        const fail = (cause: Error): void => {
          const why = `cannot send to ${formatEndpoint(remote)} (${cause.message}).`;
          resolve(
            new StunmuxError('SOCKET_FAILED', `${why} Check this host's network.`, { cause }),
          );
        };
        this.#port.send(message, remote, fail, () => resolve(undefined));
      });
    return {
      protocol: 'udp',
      reliable: false,
      remote,
      open: async () => undefined,
      local: () => this.#localToward(remote),
      send,
      ping: () => void send(PING),
      replyFlow: (via) => this.flowTo(responseTarget(via, remote)),
    };
  }

  close(): Promise<void> {
    this.stun.detach();
    return this.#port.close();
  }

  #receive(packet: Buffer, from: Endpoint): void {
    if (this.stun.handle(packet, from)) return;
    if (packet.length > PING.length) this.onMessage?.(packet, this.flowTo(from));
    this.stun.emit('message', packet, { ...from, size: packet.length });
  }

  async #localToward(peer: Endpoint): Promise<Endpoint | undefined> {
    if (!this.#isWildcard) return this.local;
    let route = this.#routes.get(peer.address);
    if (!route) {
      route = this.#platform.network.sourceAddress(peer);
      this.#routes.set(peer.address, route);
    }
    const address = await route;
    return address ? { ...this.local, address } : undefined;
  }
}
