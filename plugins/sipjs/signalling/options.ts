import type { UserAgentOptions } from 'sip.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import {
  type Endpoint,
  endpointOf,
  type Family,
  type Logger,
  parseAddress,
  printable,
} from '../../../lib/index.js';
import { ANY_ADDRESS } from '../../../lib/net/endpoint.js';
import { type Account, type AccountOptions, parseAccount } from './account.js';

export interface SignallingOptions extends AccountOptions {
  /** None turns STUN off. What the registrar reports is used either way. */
  readonly stunServers?: readonly string[] | undefined;
  /** All interfaces if left out. */
  readonly localAddress?: string | undefined;
  /** Any free port if left out. */
  readonly localPort?: number | undefined;
  /** IPv4, unless `localAddress` or the registrar is an IPv6 address. */
  readonly family?: Family | undefined;
  /** 15 s by default. */
  readonly keepAliveInterval?: number | undefined;
  readonly logger?: Logger | undefined;
  /** Aborts the start. Once started, only `close` ends the signalling. */
  readonly signal?: AbortSignal | undefined;
  /** Passed on to sip.js, apart from its URI and transport. */
  readonly userAgentOptions?: UserAgentOptions | undefined;
}

export const SIGNALLING_OPTIONS = {
  uri: true,
  password: true,
  registrar: true,
  outboundProxy: true,
  stunServers: true,
  localAddress: true,
  localPort: true,
  family: true,
  keepAliveInterval: true,
  logger: true,
  signal: true,
  userAgentOptions: true,
} satisfies Record<keyof SignallingOptions, true>;

export interface Settings extends Pick<SignallingOptions, 'logger' | 'userAgentOptions'> {
  readonly account: Account;
  readonly stunServers: readonly string[];
  /** What to bind to. */
  readonly binding: Endpoint;
  readonly keepAliveInterval: number;
}

const MIN_KEEP_ALIVE_MS = 100;
const MAX_KEEP_ALIVE_MS = 3_600_000;

export function readSettings(options: SignallingOptions): Settings {
  const { stunServers = [], keepAliveInterval = 15_000, logger, userAgentOptions } = options;
  // The rest of the library says `servers`, and ignoring it would advertise a private address.
  if ('servers' in options)
    throw invalidArgument('there is no option "servers" here. Use stunServers.');
  if (!(keepAliveInterval >= MIN_KEEP_ALIVE_MS && keepAliveInterval <= MAX_KEEP_ALIVE_MS)) {
    throw invalidArgument(
      `keepAliveInterval must be from ${MIN_KEEP_ALIVE_MS} to ${MAX_KEEP_ALIVE_MS} milliseconds, ` +
        `not ${printable(String(keepAliveInterval))}.`,
    );
  }
  for (const name of ['displayName', 'authorizationUsername', 'userAgentString'] as const) {
    if (/\p{Cc}/u.test(userAgentOptions?.[name] ?? '')) {
      throw invalidArgument(`${name} must be one line, without control characters.`);
    }
  }
  const account = parseAccount(options);
  const binding = readBinding(options, account);
  return { account, stunServers, binding, keepAliveInterval, logger, userAgentOptions };
}

function readBinding(options: SignallingOptions, { firstHop }: Account): Endpoint {
  const { localAddress, localPort: port = 0 } = options;
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    throw invalidArgument(
      `localPort must be a number from 0 to 65535, not ${printable(String(port))}.`,
    );
  }
  const family = options.family ?? (firstHop.host.includes(':') ? 'IPv6' : 'IPv4');
  if (!Object.hasOwn(ANY_ADDRESS, family)) {
    throw invalidArgument(`family must be IPv4 or IPv6, not ${printable(String(family))}.`);
  }
  const address = parseAddress(String(localAddress ?? ANY_ADDRESS[family]).trim());
  if (!address) {
    throw invalidArgument(
      `localAddress "${printable(String(localAddress))}" is not an IP address.`,
    );
  }
  const binding = endpointOf({ address, port });
  if (binding.family === (options.family ?? binding.family)) return binding;
  throw invalidArgument(`localAddress ${address} is not an ${family} address.`);
}
