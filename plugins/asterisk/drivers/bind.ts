import { addressClass, type Family, parseAddress } from '../../../lib/index.js';
import { foldCase } from '../config/syntax.js';

export interface Bind {
  readonly host: string;
  readonly port: number | undefined;
  readonly family: Family;
  readonly isLoopback: boolean;
}

const HOST_AND_PORT = /^(?:\[(?<bracketed>[^\]]*)\]|(?<plain>[^:]*))(?::(?<port>\d+))?$/;

/** Reads an address with an optional port. Asterisk allows port 0, a name, and no host at all. */
export function parseBind(value = ''): Bind {
  const parts = HOST_AND_PORT.exec(value)?.groups;
  const text = parts?.bracketed ?? parts?.plain ?? value;
  const address = parseAddress(text);
  const host = address ?? foldCase(text);
  return {
    host,
    port: Number(parts?.port) || undefined,
    family: host.includes(':') ? 'IPv6' : 'IPv4',
    isLoopback: address ? addressClass(address) === 'loopback' : host === 'localhost',
  };
}
