import { isIPv4 } from 'node:net';
import type { Clock } from '../base/clock.js';
import { ExpiringMap } from '../base/expiring-map.js';
import { isHostAddress } from '../net/address.js';
import { isPort } from '../net/endpoint.js';

/** Who asks to be called back. Nothing authenticates it. */
export interface ReversalRequest {
  readonly address: string;
  /** Left out by a peer that named none. */
  readonly port: number | undefined;
}

const LINE = /^(?<address>[\d.]{7,15})(?::(?<port>\d{1,5}))?$/;

/** Reads a line of the server helper: `ip:port` or `ip`. */
export function parseRequestLine(line: string): ReversalRequest | undefined {
  const { address = '', port } = LINE.exec(line.trim())?.groups ?? {};
  if (!isIPv4(address) || !isHostAddress(address)) return undefined;
  if (port === undefined) return { address, port };
  return isPort(Number(port)) ? { address, port: Number(port) } : undefined;
}

/**
 * Admits one request a second from each address, and ten in all, so that forged requests cannot
 * turn the host into a flooder. This also merges the two packets that every request is sent as.
 */
export class RequestLimit {
  readonly #recent: ExpiringMap<true>;

  constructor(clock: Clock) {
    this.#recent = new ExpiringMap(clock, { capacity: 10, lifetime: 1000 });
  }

  admits({ address }: ReversalRequest): boolean {
    if (this.#recent.isFull || this.#recent.get(address)) return false;
    this.#recent.set(address, true);
    return true;
  }
}
