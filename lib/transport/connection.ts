import { connect, isIP, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { onAbort, throwIfAborted } from '../base/abort.js';
import { StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { type Endpoint, endpointOf, formatEndpoint } from '../net/endpoint.js';

export interface ConnectOptions {
  readonly to: Endpoint;
  readonly localAddress?: string | undefined;
  /** Plain TCP without it. `host` is the name that the certificate must have. */
  readonly tls?: (ConnectionOptions & { readonly host: string }) | undefined;
  /** Ends the attempt, but not a connection that was made. */
  readonly signal?: AbortSignal | undefined;
}

export interface ConnectionListener {
  onData(chunk: Buffer): void;
  /** Called once if the connection ends, unless we closed it. */
  onClose(error: StunmuxError): void;
}

/** A TCP or TLS connection that the library owns. */
export interface Connection {
  readonly local: Endpoint;
  /** Written, and not yet taken by the kernel. It grows while the peer does not read. */
  readonly queuedBytes: number;
  /** Never throws: a failure ends the connection. */
  write(bytes: Uint8Array): void;
  /** Drops what is still queued. Safe to call twice. */
  close(): void;
}

/** Resolves after the handshake. Rejects with `SOCKET_FAILED`, whose `cause` is the system's error. */
export type Connect = (
  options: ConnectOptions,
  listener: ConnectionListener,
) => Promise<Connection>;

export const connectSocket: Connect = async (options, listener) => {
  throwIfAborted(options.signal);
  const socket = await dial(options);
  return new Promise((resolve, reject) => {
    let report: ((error: StunmuxError) => void) | undefined = reject;
    const end = (error?: StunmuxError): void => {
      const notify = report;
      report = undefined;
      socket.destroy();
      if (error) notify?.(error);
    };
    socket.on('error', (error) => end(connectionError(options, printable(error.message), error)));
    socket.on('close', () => end(connectionError(options, 'the server closed the connection')));
    const stopListening = onAbort(options.signal, end);
    socket.once('close', stopListening);
    socket.once(options.tls ? 'secureConnect' : 'connect', () => {
      stopListening();
      report = (error) => listener.onClose(error);
      socket.on('data', (chunk: Buffer) => listener.onData(chunk));
      resolve({
        local: endpointOf({ address: socket.localAddress ?? '', port: socket.localPort ?? 0 }),
        get queuedBytes() {
          return socket.writableLength;
        },
        write: (bytes) => void socket.write(bytes),
        close: () => end(),
      });
    });
  });
};

export function connectionError(
  { to, tls }: ConnectOptions,
  why: string,
  cause?: Error,
): StunmuxError {
  const what = `${tls ? 'TLS' : 'TCP'} to ${formatEndpoint(to)}`;
  return new StunmuxError('SOCKET_FAILED', `${what} failed: ${why}.`, { cause });
}

async function dial({ to, localAddress, tls }: ConnectOptions): Promise<Socket> {
  const target = { host: to.address, port: to.port, localAddress };
  if (!tls) return connect(target).setNoDelay();
  const { connect: connectTls, checkServerIdentity } = await import('node:tls');
  const name = tls.servername ?? tls.host;
  const check = tls.checkServerIdentity ?? checkServerIdentity;
  return connectTls({
    ...tls,
    ...target,
    servername: isIP(name) ? undefined : name,
    // The name that the user gave counts, not one that SRV or a redirection led to.
    checkServerIdentity: (_, certificate) => check(name, certificate),
  }).setNoDelay();
}
