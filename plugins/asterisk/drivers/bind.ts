import { addressClass, type Family, parseAddress } from '../../../lib/index.js';
import { ANY_ADDRESS, familyOf, isPort } from '../../../lib/net/endpoint.js';
import { foldCase } from '../config/syntax.js';
import type { Host } from './host.js';

export interface Bind {
  readonly host: string;
  readonly port: number | undefined;
  readonly family: Family;
  readonly isLoopback: boolean;
  /** False if Asterisk can make no address and port of it. */
  readonly isValid: boolean;
}

const HOST_AND_PORT = /^(?:\[(?<bracketed>[^\]]*)\]|(?<plain>[^:]*))(?::(?<port>\d+))?$/;
/** Digits and dots alone are a mistyped address, except that `0` means all. */
const NAME = /^(?:0|(?![\d.]+$)[\w.-]*)$/;

/** Reads an address with an optional port. Asterisk allows port 0, a name, and no host at all. */
export function parseBind(value = ''): Bind {
  const parts = HOST_AND_PORT.exec(value)?.groups;
  const text = parts?.bracketed ?? parts?.plain ?? value;
  const address = parseAddress(text);
  const host = address ?? foldCase(text);
  const port = Number(parts?.port) || undefined;
  return {
    host,
    port,
    family: familyOf(host),
    isLoopback: address ? addressClass(address) === 'loopback' : host === 'localhost',
    isValid: (address !== undefined || NAME.test(text)) && (port === undefined || isPort(port)),
  };
}

/** What a socket bound there puts into SDP before any rewriting. None if that is public already. */
export function sdpAddressesOf(bind: Bind, host: Host, publicAddress: string): string[] {
  const isSpecific = parseAddress(bind.host) && bind.host !== ANY_ADDRESS[bind.family];
  if (isSpecific) return bind.host === publicAddress ? [] : [bind.host];
  if (host.addresses.includes(publicAddress)) return [];
  return host.sdpAddresses.filter((address) => familyOf(address) === bind.family);
}
