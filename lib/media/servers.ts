import type { ConnectionOptions } from 'node:tls';
import { throwIfAborted } from '../base/abort.js';
import { type Clock, withDeadline } from '../base/clock.js';
import { codeOf, messageOf, StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { formatServer, parseUdpServers } from '../stun/server-name.js';
import { type IceServers, resolveIceServers } from '../turn/index.js';

export interface ServerOptions {
  readonly stunServers?: readonly string[] | undefined;
  readonly iceServers?: IceServers | undefined;
  readonly tls?: ConnectionOptions | undefined;
  readonly logger?: Logger | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface Servers {
  readonly stunServers: readonly string[];
  readonly hasRelay: boolean;
  readonly relayTls: ConnectionOptions | undefined;
}

const LIST_TIMEOUT_MS = 1000;

/** Joins `stunServers` and `iceServers`. A relay on UDP answers Binding requests too. */
export async function findServers(clock: Clock, options: ServerOptions): Promise<Servers> {
  const { stunServers: named = [], iceServers = [], tls, logger, signal } = options;
  const own = [named].flat();
  if (own.length > 0) parseUdpServers(own);
  // A phone's `tls` may name its SIP server, and the relay is another.
  const { servername: _, ...shared } = tls ?? {};
  const relayTls = tls && shared;
  const onTimeout = (): StunmuxError =>
    new StunmuxError('SOURCE_FAILED', 'the iceServers function took over a second.');
  try {
    const { stunServers, relays } = await withDeadline(
      clock,
      { timeout: LIST_TIMEOUT_MS, signal, onTimeout },
      (deadline) => resolveIceServers(iceServers, deadline),
    );
    const onUdp = relays.filter(({ protocol }) => protocol === 'udp').map(formatServer);
    const all = new Set([...own, ...stunServers, ...onUdp]);
    return { stunServers: [...all], hasRelay: relays.length > 0, relayTls };
  } catch (error) {
    throwIfAborted(signal);
    if (codeOf(error) !== 'SOURCE_FAILED') throw error;
    // Each allocation calls it again.
    logger?.warn({ reason: messageOf(error) }, 'starting without the STUN servers in iceServers');
    return { stunServers: own, hasRelay: true, relayTls };
  }
}
