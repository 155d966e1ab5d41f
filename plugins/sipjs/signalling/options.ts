import type { ConnectionOptions } from 'node:tls';
import type { UserAgentOptions } from 'sip.js';
import { invalidArgument } from '../../../lib/base/errors.js';
import { shown } from '../../../lib/base/wording.js';
import {
  type Endpoint,
  endpointOf,
  type Family,
  type Logger,
  parseAddress,
  printable,
} from '../../../lib/index.js';
import { checkPublicAddress } from '../../../lib/media/options.js';
import { ANY_ADDRESS, familyOf } from '../../../lib/net/endpoint.js';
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
  /** For TLS: `ca`, a client's `cert` and `key`, or the `servername` that the certificate has. */
  readonly tls?: ConnectionOptions | undefined;
  /** The outside of a 1:1 NAT, or of a router that forwards our ports unchanged. */
  readonly publicAddress?: string | undefined;
  /** `registrar` takes calls only from it, the outbound proxy and the account's domain. */
  readonly acceptCallsFrom?: 'anyone' | 'registrar' | undefined;
  /** How long the registrar is asked to keep the binding. 10 minutes by default. */
  readonly expires?: number | undefined;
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
  transport: true,
  stunServers: true,
  localAddress: true,
  localPort: true,
  family: true,
  tls: true,
  publicAddress: true,
  acceptCallsFrom: true,
  expires: true,
  keepAliveInterval: true,
  logger: true,
  signal: true,
  userAgentOptions: true,
} satisfies Record<keyof SignallingOptions, true>;

export interface Settings
  extends Pick<SignallingOptions, 'logger' | 'userAgentOptions' | 'tls' | 'publicAddress'> {
  readonly acceptCallsFrom: 'anyone' | 'registrar';
  readonly expires: number;
  readonly account: Account;
  readonly stunServers: readonly string[];
  /** What to bind to. */
  readonly binding: Endpoint;
  readonly keepAliveInterval: number;
}

const RANGES_MS = { keepAliveInterval: [100, 3_600_000], expires: [1000, 86_400_000] } as const;

export function readSettings(options: SignallingOptions): Settings {
  const { stunServers = [], acceptCallsFrom = 'anyone', tls, logger, userAgentOptions } = options;
  // The rest of the library says `servers`, and ignoring it would advertise a private address.
  if ('servers' in options)
    throw invalidArgument('there is no option "servers" here. Use stunServers.');
  const keepAliveInterval = readDuration('keepAliveInterval', options.keepAliveInterval ?? 15_000);
  const expires = readDuration('expires', options.expires ?? 600_000);
  if (acceptCallsFrom !== 'anyone' && acceptCallsFrom !== 'registrar') {
    throw invalidArgument(
      `acceptCallsFrom must be 'anyone' or 'registrar', not ${shown(acceptCallsFrom)}.`,
    );
  }
  for (const name of ['displayName', 'authorizationUsername', 'userAgentString'] as const) {
    if (/\p{Cc}/u.test(userAgentOptions?.[name] ?? '')) {
      throw invalidArgument(`${name} must be one line, without control characters.`);
    }
  }
  const account = parseAccount(options);
  const binding = readBinding(options, account);
  const publicAddress = checkPublicAddress(options.publicAddress);
  if (publicAddress && familyOf(publicAddress) !== binding.family) {
    throw invalidArgument(`publicAddress ${publicAddress} is not an ${binding.family} address.`);
  }
  const checked = { account, binding, publicAddress, keepAliveInterval, expires, acceptCallsFrom };
  return { ...checked, stunServers, tls, logger, userAgentOptions };
}

function readDuration(name: keyof typeof RANGES_MS, value: number): number {
  const [min, max] = RANGES_MS[name];
  // A number in a string, as from the environment, passes.
  if (value >= min && value <= max) return Number(value);
  throw invalidArgument(`${name} must be from ${min} to ${max} milliseconds, not ${shown(value)}.`);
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
