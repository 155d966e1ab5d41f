import { type URI, UserAgent } from 'sip.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { type HostPort, printable } from '../../../lib/index.js';
import {
  formatHostPort,
  formatUri,
  parseUri,
  type SipUri,
  tryParseHostPort,
} from '../../../lib/sip/fields.js';
import { isUdp } from '../transport/router.js';

export interface AccountOptions {
  /** Who we are: `sip:alice@example.org`, with or without `sip:`. */
  readonly uri: string;
  readonly password?: string | undefined;
  /** `HOST`, `HOST:PORT` or a SIP URI. The domain of `uri` if left out. */
  readonly registrar?: string | undefined;
  /** The server that every new request goes to first, written like `registrar`. */
  readonly outboundProxy?: string | undefined;
}

export interface Account {
  readonly uri: URI;
  readonly password: string | undefined;
  readonly domain: HostPort;
  readonly registrar: HostPort;
  /** What a REGISTER is addressed to. */
  readonly registrarUri: URI;
  /** Where a REGISTER is sent: the outbound proxy, or else the registrar. */
  readonly firstHop: HostPort;
  readonly routeSet: string[];
}

const MAX_SETTING_LENGTH = 1024;

export function parseAccount(options: AccountOptions): Account {
  const identity = parseSetting('uri', options.uri, 'sip:alice@example.org');
  if (!identity.user || identity.user.includes(':')) {
    throw invalidArgument('uri needs a user and no password, as in sip:alice@example.org.');
  }
  const server = (name: 'registrar' | 'outboundProxy'): HostPort | undefined => {
    const text = options[name];
    return text ? hostPortOf(parseSetting(name, text, 'sip.example.org:5060')) : undefined;
  };
  const domain = hostPortOf(identity);
  const registrar = server('registrar') ?? domain;
  const proxy = server('outboundProxy');
  return {
    uri: sipJsUri('uri', formatUri(identity)),
    password: options.password,
    domain,
    registrar,
    // RFC 3261 §10.2 names the domain here; a proxy on the way must be told the registrar.
    registrarUri: sipJsUri('registrar', `sip:${formatHostPort(proxy ? registrar : domain)}`),
    firstHop: proxy ?? registrar,
    routeSet: proxy ? [`<sip:${formatHostPort(proxy)};lr>`] : [],
  };
}

function hostPortOf({ host, port }: HostPort): HostPort {
  return { host, port };
}

/** Reads a URI as people paste it: in angle brackets, without `sip:`, or just a host. */
function parseSetting(name: string, input: string, example: string): SipUri {
  const text = String(input)
    .trim()
    .replace(/^<(.*)>$/, '$1');
  const refuse = (why: string): never => {
    // All after a colon in the user part is a password.
    const shown = printable(
      text.slice(0, MAX_SETTING_LENGTH).replace(/(?<!^sips?):[^@]*@/i, ':…@'),
    );
    throw invalidArgument(`${name} "${shown}" ${why}.`);
  };
  if (typeof input !== 'string' || text.length > MAX_SETTING_LENGTH) {
    refuse(`must be a text of at most ${MAX_SETTING_LENGTH} characters, such as ${example}`);
  }
  const uri =
    parseUri(text) ??
    parseUri(`sip:${text}`) ??
    bareAddress(text) ??
    refuse(`is not a SIP address. Write it like ${example}`);
  return isUdp(uri) ? uri : refuse('asks for TLS or TCP, but only UDP is supported');
}

/** An IPv6 address without brackets. */
function bareAddress(text: string): SipUri | undefined {
  const host = tryParseHostPort(text);
  return host && parseUri(`sip:${formatHostPort(host)}`);
}

function sipJsUri(name: string, text: string): URI {
  const uri = UserAgent.makeURI(text);
  if (uri && !uri.user?.includes('%')) return uri;
  throw invalidArgument(
    `${name} "${printable(text)}" has a character that a SIP address cannot hold.`,
  );
}
