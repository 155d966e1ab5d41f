import { onAbort } from '../../base/abort.js';
import type { Endpoint } from '../../net/endpoint.js';
import { connectionError } from '../../transport/connection.js';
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
  const target = { to, localAddress, tls, signal };
  const transactions = new Transactions(clock);
  const framer = new Framer();
  const connection = await network.connect(target, {
    onData(chunk) {
      const { packets, fault } = framer.push(chunk);
      for (const packet of packets) agent.receive(packet, to);
      if (!fault) return;
      transactions.failAll(connectionError(target, `the answer is unreadable (${fault})`));
      connection.close();
    },
    onClose: (error) => transactions.failAll(error),
  });
  const agent = new StunAgent(
    { local: connection.local, send: connection.write },
    { transactions },
  );
  onAbort(signal, connection.close);
  return agent;
}
