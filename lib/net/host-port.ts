import { domainToASCII } from 'node:url';
import { invalidArgument } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { parseAddress } from './address.js';
import { isPort } from './endpoint.js';

export interface HostPort {
  /** A lower-case name, or an IP address without brackets. */
  readonly host: string;
  readonly port?: number;
}

const HOST_AND_PORT = /^(?:\[(?<bracketed>[^\]]*)\]\s*|(?<plain>[^:[\]]*))(?::(?<port>[^:]*))?$/;
const HOST_NAME = /^(?=.{1,254}$)(?:[a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?$/;
/** The resolver would read `10.1` or `0x7f.1` as an address, which nobody means. */
const ENDS_IN_NUMBER = /(?:^|\.)(?:\d+|0x[0-9a-f]*)\.?$/i;
const MAX_INPUT_LENGTH = 1024;

/** Reads `host`, `host:port`, `[v6]:port` or a bare IPv6 address, in any letter case. */
export function parseHostPort(input: string): HostPort {
  const text = input.trim();
  const refuse = (why: string): never => {
    throw invalidArgument(`"${printable(text)}" ${why}. Write HOST, HOST:PORT or [IPv6]:PORT.`);
  };
  if (text.length > MAX_INPUT_LENGTH) refuse('is too long');
  const bare = parseAddress(text);
  if (bare) return { host: bare };

  const parts = HOST_AND_PORT.exec(text)?.groups ?? refuse('is not a host');
  const host =
    (parts.bracketed === undefined
      ? parseHost(parts.plain?.trim() ?? '')
      : parseAddress(parts.bracketed.trim())) ?? refuse('has no valid name or IP address');
  if (parts.port === undefined) return { host };

  const digits = parts.port.trim();
  if (!/^\d+$/.test(digits) || !isPort(Number(digits))) refuse('needs a port from 1 to 65535');
  return { host, port: Number(digits) };
}

export function tryParseHostPort(text: string): HostPort | undefined {
  try {
    return parseHostPort(text);
  } catch {
    return undefined;
  }
}

function parseHost(text: string): string | undefined {
  if (ENDS_IN_NUMBER.test(text)) return parseAddress(text);
  // domainToASCII would silently cut a path or a query off, and decode escapes.
  if (/[\s/\\?#@%]/.test(text)) return undefined;
  const name = domainToASCII(text);
  // It also turns wide digits and dots into plain ones, and then reads those as the resolver would.
  return HOST_NAME.test(name) && !ENDS_IN_NUMBER.test(name) ? name : undefined;
}
