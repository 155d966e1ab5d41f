import { onAbort, throwIfAborted } from '../base/abort.js';
import { codeOf, StunmuxError } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';
import type { GatewayLink } from './driver.js';

/** RFC 6886 §3.1. The 3 s that PCP allows are too long for a call that is being set up. */
export const INITIAL_RTO_MS = 250;

export interface Exchange<T> {
  /** The gateway maps ports only for the address that asks. */
  readonly from: string;
  readonly initialRto: number;
  /** What to send at each try, counted from 0. */
  packets(attempt: number): { packet: Uint8Array; to: Endpoint }[];
  /** The answer in a packet from the gateway's address, if it holds one. Must not throw. */
  read(packet: Buffer, sourcePort: number): T | undefined;
}

/**
 * Asks over UDP, ever more slowly, until the gateway answers or `signal` aborts. Each exchange has
 * a port of its own, so a late answer is never taken for the next one.
 */
export async function exchange<T>(
  link: GatewayLink,
  ask: Exchange<T>,
  signal: AbortSignal,
): Promise<T> {
  const { clock, network } = link.platform;
  throwIfAborted(signal);
  let accept = (_answer: T): void => {};
  const socket = await network.open({ family: 'IPv4', address: ask.from }, (packet, source) => {
    const answer = source.address === link.address ? ask.read(packet, source.port) : undefined;
    if (answer !== undefined) accept(answer);
  });

  let cancelRetry = (): void => {};
  let stopListening = (): void => {};
  try {
    return await new Promise<T>((resolve, reject) => {
      const transmit = (attempt: number): void => {
        cancelRetry = clock.after(ask.initialRto * 2 ** attempt, () => transmit(attempt + 1));
        for (const { packet, to } of ask.packets(attempt)) {
          socket.send(packet, to, (cause) => {
            if (to.address === link.address) reject(cannotSend(link, cause));
          });
        }
      };
      accept = resolve;
      stopListening = onAbort(signal, reject);
      if (!signal.aborted) transmit(0);
    });
  } finally {
    cancelRetry();
    stopListening();
    await socket.close();
  }
}

function cannotSend({ address }: GatewayLink, cause: Error): StunmuxError {
  return new StunmuxError(
    'SOCKET_FAILED',
    `cannot send to the gateway ${address} (${codeOf(cause) ?? cause.message}). ` +
      "Check this host's network and firewall.",
    { cause },
  );
}
