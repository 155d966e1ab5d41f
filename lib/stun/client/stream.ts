import { onAbort } from '../../base/abort.js';
import type { StunmuxError } from '../../base/errors.js';
import type { Endpoint } from '../../net/endpoint.js';
import {
  type Connection,
  type ConnectOptions,
  connectionError,
} from '../../transport/connection.js';
import type { Network } from '../../transport/network.js';
import type { Platform } from '../../transport/platform.js';
import { Framer } from '../../wire/framing.js';
import { StunAgent } from '../agent.js';
import type { ServerName } from '../server-name.js';
import { Transactions } from '../transactions.js';

export interface StreamOptions {
  /** For `stuns:`: the certificates to trust, in PEM, in place of the system's. */
  readonly ca?: string | Buffer | undefined;
  readonly localAddress?: string | undefined;
}

/** An agent on a new TCP or TLS connection, which closes when the signal aborts. */
export async function openStream(
  { clock, network }: Platform,
  to: Endpoint,
  server: ServerName,
  { ca, localAddress, signal }: StreamOptions & { readonly signal: AbortSignal },
): Promise<StunAgent> {
  const tls = server.protocol === 'tls' ? { host: server.host, ca } : undefined;
  const transactions = new Transactions(clock);
  const connection = await connectFramed(network, { to, localAddress, tls, signal }, new Framer(), {
    onPacket: (packet) => agent.receive(packet, to),
    onClose: (error) => transactions.failAll(error),
  });
  const agent: StunAgent = new StunAgent(
    { local: connection.local, send: connection.write },
    { transactions },
  );
  onAbort(signal, connection.close);
  return agent;
}

/** A connection whose bytes arrive as whole packets. One that cannot be read is closed. */
export async function connectFramed(
  network: Network,
  target: ConnectOptions,
  framer: Framer,
  listener: { onPacket(packet: Buffer): unknown; onClose(error: StunmuxError): void },
): Promise<Connection> {
  const connection = await network.connect(target, {
    onData(chunk) {
      const { packets, fault } = framer.push(chunk);
      for (const packet of packets) listener.onPacket(packet);
      if (!fault) return;
      connection.close();
      listener.onClose(connectionError(target, `the answer is unreadable (${fault})`));
    },
    onClose: (error) => listener.onClose(error),
  });
  return connection;
}
