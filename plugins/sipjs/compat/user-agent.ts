import { type URI, UserAgent, type UserAgentOptions } from 'sip.js';
import { type Endpoint, type Logger, printable } from '../../../lib/index.js';
import { formatHostPort } from '../../../lib/sip/fields.js';
import type { Account } from '../signalling/account.js';
import type { TransactionLayer } from '../transport/transaction-layer.js';
import { Dispatcher } from './dispatcher.js';
import { checkInternals } from './internals.js';
import { TransportAdapter } from './transport.js';

export function createUserAgent(
  account: Account,
  transactions: TransactionLayer,
  { userAgentOptions, logger }: { userAgentOptions?: UserAgentOptions; logger?: Logger },
): UserAgent {
  checkInternals();
  const chosen = Object.entries(userAgentOptions ?? {}).filter(([, value]) => value !== undefined);
  const userAgent = new UserAgent({
    authorizationPassword: account.password,
    contactName: account.uri.user,
    preloadedRouteSet: account.routeSet,
    logBuiltinEnabled: false,
    logConfiguration: false,
    // Even sip.js's "errors" are everyday events, such as a busy callee.
    logConnector: (_level, category, _label, text) =>
      logger?.debug({ category }, printable(String(text))),
    ...Object.fromEntries(chosen),
    // sip.js puts the name between quotes as it is.
    displayName: userAgentOptions?.displayName?.replace(/["\\]/g, '\\$&'),
    uri: account.uri,
    contactParams: { ...userAgentOptions?.contactParams, transport: account.protocol ?? 'udp' },
    transportConstructor: TransportAdapter,
    transportOptions: { transactions, logger },
  });
  (userAgent.transport as TransportAdapter).dispatcher = new Dispatcher(userAgent);
  return userAgent;
}

export function dispatcherOf(userAgent: UserAgent): Dispatcher {
  return (userAgent.transport as TransportAdapter).dispatcher;
}

/** Points one of sip.js's URIs at an endpoint. */
export function placeAt(uri: URI, { address, port }: Endpoint): URI {
  uri.host = formatHostPort({ host: address });
  uri.port = port;
  return uri;
}

/**
 * Hangs up every call and ends every subscription, all at once. `UserAgent.stop()` takes them in
 * turn, so that one dead peer leaves the others untold and their media open.
 */
export function endAllDialogs(userAgent: UserAgent): Promise<unknown> {
  const { _sessions, _subscriptions, _publishers, _registerers } = userAgent;
  const usages = [_sessions, _subscriptions, _publishers, _registerers].flatMap((table) =>
    Object.values<{ dispose(): Promise<void> }>(table),
  );
  return Promise.allSettled(usages.map(async (usage) => usage.dispose()));
}

/** Stops at once, and clears the timers of all transactions. */
export async function stopUserAgent(userAgent: UserAgent): Promise<void> {
  userAgent.configuration.gracefulShutdown = false;
  // A call may have come in while the others were being ended.
  endAllDialogs(userAgent);
  await userAgent.stop();
}
