import { constants } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { invalidArgument, messageOf } from '../base/errors.js';
import { endpointOf } from '../net/endpoint.js';
import { DescriptorReserve } from '../transport/descriptors.js';
import { serveConnection } from './connection.js';
import type { Context, Listener } from './listener.js';
import { type ListenerSpec, siteOf } from './listener-plan.js';
import type { ServerOptions, Settings } from './options.js';

/** Puts TLS on a socket that was accepted, so that the limits cover its handshake too. */
export type Secure = (socket: Socket) => Socket;

export async function loadTls({ cert, key }: ServerOptions): Promise<Secure> {
  const { createSecureContext, TLSSocket } = await import('node:tls');
  try {
    const secureOptions = constants.SSL_OP_NO_RENEGOTIATION;
    const secureContext = createSecureContext({ cert, key, secureOptions });
    return (socket) => new TLSSocket(socket, { isServer: true, secureContext });
  } catch (error) {
    throw invalidArgument(
      `\`cert\` and \`key\` must be a certificate and its unencrypted key, in PEM (${messageOf(error)}).`,
    );
  }
}

/** Opens a server's TCP and TLS listeners, which share one limit of connections. */
export class TcpListeners {
  readonly #context: Context;
  readonly #settings: Settings;
  readonly #secure: Secure | undefined;
  #reserve: DescriptorReserve | undefined;
  #hasWarned = false;

  constructor(context: Context, settings: Settings, secure: Secure | undefined) {
    this.#context = context;
    this.#settings = settings;
    this.#secure = secure;
  }

  async listen(spec: ListenerSpec): Promise<Listener> {
    const { logger, shared } = this.#context;
    const { address, port, family } = spec.local;
    this.#reserve ??= new DescriptorReserve();
    const streams = new Set<Socket>();
    const server = createServer({ noDelay: true }, (socket) => {
      this.#accept(socket, spec, streams);
    });
    server.listen({ host: address, port, ipv6Only: family === 'IPv6', exclusive: !shared });
    await once(server, 'listening');
    server.on('error', (error) => logger?.warn({ error: error.message }, 'cannot accept'));
    return {
      async close() {
        const closed = [server, ...streams].map(
          (emitter) => new Promise((resolve) => emitter.once('close', resolve)),
        );
        server.close();
        for (const stream of streams) stream.destroy();
        await Promise.all(closed);
      },
    };
  }

  #accept(socket: Socket, spec: ListenerSpec, streams: Set<Socket>): void {
    const { stats } = this.#context;
    // The addresses are missing if the client has already reset the connection.
    const { remoteAddress, remotePort, localAddress } = socket;
    if (!remoteAddress || !remotePort || !localAddress || !this.#admits(remoteAddress)) {
      socket.destroy();
      return;
    }
    const stream = spec.protocol === 'tls' && this.#secure ? this.#secure(socket) : socket;
    stats.connectionsAccepted++;
    stats.connectionsOpen++;
    streams.add(stream);
    stream.on('close', () => {
      stats.connectionsOpen--;
      streams.delete(stream);
    });

    const local = { ...spec.local, address: localAddress };
    const peer = endpointOf({ address: remoteAddress, port: remotePort });
    const { idleTimeout } = this.#settings;
    const site = siteOf(spec, local);
    serveConnection(stream, { local, peer, site, idleTimeout }, this.#context);
  }

  #admits(address: string): boolean {
    const { limiter, stats } = this.#context;
    if (!limiter.admitsConnection(address)) return false;
    if (stats.connectionsOpen < this.#settings.maxConnections && this.#hasDescriptors())
      return true;
    stats.connectionsRefused++;
    return false;
  }

  #hasDescriptors(): boolean {
    if (!this.#reserve?.isReached) return true;
    const { logger, stats } = this.#context;
    if (!this.#hasWarned) {
      logger?.warn(
        { limit: this.#reserve.limit, connections: stats.connectionsOpen },
        'refusing connections at the limit of open files. Raise it (ulimit -n, or LimitNOFILE=)',
      );
    }
    this.#hasWarned = true;
    return false;
  }
}
