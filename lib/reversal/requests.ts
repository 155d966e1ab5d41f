import { isIPv4 } from 'node:net';
import type { Clock } from '../base/clock.js';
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

const WINDOW_MS = 1000;
const MAX_PER_WINDOW = 10;

/**
 * Admits one request a second from each address, and ten in all, so that forged requests cannot
 * turn the host into a flooder. This also merges the two packets that every request is sent as.
 */
export class RequestLimit {
  readonly #clock: Clock;
  #recent: { address: string; at: number }[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  admits({ address }: ReversalRequest): boolean {
    const now = this.#clock.now();
    this.#recent = this.#recent.filter(({ at }) => now - at < WINDOW_MS);
    if (this.#recent.length >= MAX_PER_WINDOW) return false;
    if (this.#recent.some((earlier) => earlier.address === address)) return false;
    this.#recent.push({ address, at: now });
    return true;
  }
}
