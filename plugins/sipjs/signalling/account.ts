import type { URI } from 'sip.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { shown } from '../../../lib/base/wording.js';
import { type HostPort, printable } from '../../../lib/index.js';
import { tryParseHostPort } from '../../../lib/net/host-port.js';
import { formatHostPort, formatUri, parseUri, type SipUri } from '../../../lib/sip/fields.js';
import { protocolOf, SIP_PROTOCOLS, type SipProtocol } from '../../../lib/sip/rewrite.js';
import { VerbatimUri } from '../compat/uri.js';

export interface AccountOptions {
  /** Who we are: `sip:alice@example.org`, with or without `sip:`. */
  readonly uri: string;
  readonly password?: string | undefined;
  /** `HOST`, `HOST:PORT` or a SIP URI. The domain of `uri` if left out. */
  readonly registrar?: string | undefined;
  /** The server that every new request goes to first, written like `registrar`. */
  readonly outboundProxy?: string | undefined;
  /** If neither this nor an address names one: what DNS says, or UDP and then TCP. */
  readonly transport?: 'udp' | 'tcp' | 'tls' | undefined;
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
  /** None leaves the choice to DNS. */
  readonly protocol: SipProtocol | undefined;
}

const MAX_SETTING_LENGTH = 1024;
/** RFC 3261 §25.1, and the `#` that PBXs allow. */
const USER = /^(?:[\w.!~*'()&=+$,;?/#-]|%[\da-f]{2})+$/i;

export function parseAccount(options: AccountOptions): Account {
  const identity = parseSetting('uri', options.uri, 'sip:alice@example.org');
  if (!identity.user || identity.user.includes(':')) {
    throw invalidArgument('uri needs a user and no password, as in sip:alice@example.org.');
  }
  if (!USER.test(identity.user)) {
    const text = printable(formatUri(identity));
    throw invalidArgument(`uri "${text}" has a character that a SIP address cannot hold.`);
  }
  const server = (name: 'registrar' | 'outboundProxy'): SipUri | undefined => {
    const text = options[name];
    return text ? parseSetting(name, text, 'sip.example.org:5060') : undefined;
  };
  const uris = {
    outboundProxy: server('outboundProxy'),
    registrar: server('registrar'),
    uri: identity,
  };
  const protocol = chooseProtocol(options.transport, uris);
  const domain = hostPortOf(identity);
  const registrar = hostPortOf(uris.registrar ?? identity);
  const proxy = uris.outboundProxy && hostPortOf(uris.outboundProxy);
  // The transport is no part of who we are (RFC 3261 §19.1.1).
  const parameters = new Map([...identity.parameters].filter(([name]) => name !== 'transport'));
  const transport = protocol && protocol !== 'udp' ? `;transport=${protocol}` : '';
  return {
    uri: new VerbatimUri(formatUri({ ...identity, parameters })),
    password: options.password,
    domain,
    registrar,
    // RFC 3261 §10.2 names the domain here; a proxy on the way must be told the registrar.
    registrarUri: new VerbatimUri(
      `${identity.scheme}:${formatHostPort(proxy ? registrar : domain)}`,
    ),
    firstHop: proxy ?? registrar,
    routeSet: proxy ? [`<sip:${formatHostPort(proxy)}${transport};lr>`] : [],
    protocol,
  };
}

/** The option or the nearest server decides, but nothing may overrule a request for TLS. */
function chooseProtocol(
  transport: unknown,
  uris: Record<string, SipUri | undefined>,
): SipProtocol | undefined {
  const option = SIP_PROTOCOLS.find((each) => each === String(transport).trim().toLowerCase());
  if (transport !== undefined && !option) {
    throw invalidArgument(`transport must be 'udp', 'tcp' or 'tls', not ${shown(transport)}.`);
  }
  let chosen = option && { name: 'transport', protocol: option };
  for (const [name, uri] of Object.entries(uris)) {
    const protocol = uri && protocolOf(uri);
    if (protocol === 'unknown') throw invalidArgument(`${name} must ask for UDP, TCP or TLS.`);
    if (!protocol || protocol === chosen?.protocol) continue;
    if (chosen && (chosen.name === 'transport' || protocol === 'tls')) {
      const [one, other] = [protocol, chosen.protocol].map((each) => each.toUpperCase());
      throw invalidArgument(`${name} asks for ${one}, and ${chosen.name} for ${other}. Name one.`);
    }
    chosen ??= { name, protocol };
  }
  return chosen?.protocol;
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
    const safe = printable(text.slice(0, MAX_SETTING_LENGTH).replace(/(?<!^sips?):[^@]*@/i, ':…@'));
    throw invalidArgument(`${name} "${safe}" ${why}.`);
  };
  if (typeof input !== 'string' || text.length > MAX_SETTING_LENGTH) {
    refuse(`must be a text of at most ${MAX_SETTING_LENGTH} characters, such as ${example}`);
  }
  return (
    parseUri(text) ??
    parseUri(`sip:${text}`) ??
    bareAddress(text) ??
    refuse(`is not a SIP address. Write it like ${example}`)
  );
}

/** An IPv6 address without brackets. */
function bareAddress(text: string): SipUri | undefined {
  const host = tryParseHostPort(text);
  return host && parseUri(`sip:${formatHostPort(host)}`);
}
