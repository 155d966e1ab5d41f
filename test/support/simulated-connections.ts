import { sleep } from '../../lib/base/clock.js';
import type { Endpoint } from '../../lib/net/endpoint.js';
import {
  type Connection,
  type ConnectionListener,
  type ConnectOptions,
  connectionError,
} from '../../lib/transport/connection.js';
import type { World } from './world.js';

/** The server's end of a connection. */
export interface Accepted {
  /** The client, as seen from outside its NAT. */
  readonly from: Endpoint;
  readonly tls: ConnectOptions['tls'];
  /** While false, what the client writes stays in its queue. */
  isReading: boolean;
  onData?: (chunk: Buffer) => void;
  onClose?: () => void;
  write(bytes: Uint8Array | string): void;
  close(): void;
}

/** Throwing refuses the connection, as a closed port or a wrong certificate does. */
export type Acceptor = (connection: Accepted) => void;

/** A host's TCP and TLS connections. Where nobody accepts, the SYN is lost in silence. */
export class SimulatedConnections {
  readonly #world: World;
  readonly #open = new Set<Connection>();

  constructor(world: World) {
    this.#world = world;
  }

  get size() {
    return this.#open.size;
  }

  async open(
    local: Endpoint,
    acceptor: Acceptor | undefined,
    options: ConnectOptions,
    listener: ConnectionListener,
  ): Promise<Connection> {
    const { clock, link, nat } = this.#world;
    await sleep(clock, acceptor ? link.rtt * (options.tls ? 2 : 1) : 127_000, options.signal);
    if (!acceptor) throw connectionError(options, 'connect ETIMEDOUT');

    const { publicAddress, mapping } = nat.behaviour;
    const isTranslated = local.family === 'IPv4' && mapping !== 'none';
    // Once the NAT has another address, nothing passes either way.
    const travel = (arrive: () => void) => {
      if (nat.behaviour.publicAddress === publicAddress) clock.after(link.rtt / 2, arrive);
    };
    const client = {
      local,
      queuedBytes: 0,
      write: (bytes: Uint8Array) => {
        if (!this.#open.has(client)) return;
        const chunk = Buffer.from(bytes);
        if (server.isReading) travel(() => server.onData?.(chunk));
        else client.queuedBytes += chunk.length;
      },
      close: () => {
        if (this.#open.delete(client)) travel(() => server.onClose?.());
      },
    };
    const server: Accepted = {
      from: isTranslated ? { ...local, address: publicAddress, port: local.port - 10_000 } : local,
      tls: options.tls,
      isReading: true,
      write: (bytes) => {
        const chunk = Buffer.from(bytes);
        travel(() => this.#open.has(client) && listener.onData(chunk));
      },
      close: () => {
        const error = connectionError(options, 'the server closed the connection');
        travel(() => this.#open.delete(client) && listener.onClose(error));
      },
    };
    try {
      acceptor(server);
    } catch (error) {
      throw connectionError(options, (error as Error).message, error as Error);
    }
    this.#open.add(client);
    return client;
  }
}
