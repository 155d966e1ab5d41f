import { throwIfAborted } from '../../base/abort.js';
import { TIME_UP, withDeadline } from '../../base/clock.js';
import { formatDuration, requireDuration } from '../../base/duration.js';
import { codeOf, invalidArgument, StunmuxError } from '../../base/errors.js';
import { type Advice, OptionError, problemOf, serverError } from '../../base/option-error.js';
import { firstSuccess } from '../../base/race.js';
import { shown } from '../../base/wording.js';
import { DnsSearch } from '../../net/dns-search.js';
import { type Endpoint, type Family, formatEndpoint } from '../../net/endpoint.js';
import type { Platform } from '../../transport/platform.js';
import type { StunAgent } from '../agent.js';
import { badSignature } from '../auth/session.js';
import { formatServer, locateServer, type ServerName } from '../server-name.js';
import { BindingExchange, type BindingResult, type MessageOptions } from './binding-exchange.js';

export interface RequestOptions extends MessageOptions {
  /** For everything, DNS included. 5 s by default: RFC 8489's 39.5 s would fail a call. */
  readonly timeout?: number | undefined;
  /** The wait before the first retransmission, 250 ms by default. Each later one doubles. */
  readonly rto?: number | undefined;
  /** To each address of a server, 7 by default, as far as the timeout allows. */
  readonly maxTries?: number | undefined;
  /** Which of a server's addresses to use. */
  readonly family?: Family | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** How requests get to servers: on one socket that exists, or on new ones. */
export interface Route {
  readonly platform: Platform;
  /** The family to look names up in, unless the request says. Both if there is none. */
  familyFor(server: ServerName): Family | undefined;
  /** Whatever it opens must close when the signal aborts. */
  reach(
    endpoint: Endpoint,
    server: ServerName,
    signal: AbortSignal,
  ): StunAgent | Promise<StunAgent>;
}

export const DEFAULT_TIMEOUT = 5000;
const DEFAULT_RTO = 250;
const DEFAULT_TRIES = 7;
/** A server's next address joins in after this, so a dead one costs little (as in RFC 8305). */
const FAIL_OVER_DELAY_MS = 250;

/** Throws for options that cannot work, before any packet is sent. */
export function requireRequestOptions({ timeout, rto, maxTries, family }: RequestOptions): void {
  if (timeout !== undefined) requireDuration('timeout', timeout);
  if (rto !== undefined) requireDuration('rto', rto);
  if (maxTries !== undefined && !(maxTries >= 1)) {
    throw invalidArgument(`maxTries must be 1 or more, not ${shown(maxTries)}.`);
  }
  if (family !== undefined && family !== 'IPv4' && family !== 'IPv6') {
    throw invalidArgument(`family must be "IPv4" or "IPv6", not ${shown(family)}.`);
  }
}

/** How often a request that is not answered is sent again. */
export function retriesWithin(options: RequestOptions): number {
  const { timeout = DEFAULT_TIMEOUT, rto = DEFAULT_RTO, maxTries = DEFAULT_TRIES } = options;
  return Math.min(Math.ceil(Math.log2(timeout / rto + 1)), maxTries) - 1;
}

/** Asks all servers at once, and takes the first answer. */
export async function askAny(
  route: Route,
  servers: readonly ServerName[],
  options: RequestOptions,
): Promise<BindingResult> {
  requireRequestOptions(options);
  const { timeout = DEFAULT_TIMEOUT, signal } = options;
  return withDeadline(route.platform.clock, { timeout, signal }, async (scope) => {
    const requests = servers.map(async (server) => {
      const request = new ServerRequest(route, server, options);
      return request.run(scope).catch((error: unknown) => {
        throw error === TIME_UP ? request.timeoutError(timeout) : error;
      });
    });
    return Promise.any(requests).catch(({ errors }: AggregateError) => {
      throwIfAborted(signal);
      throw combineFailures(errors);
    });
  });
}

/** Whether nothing could even be sent, for want of an address or a route. */
export function isNoWayThere(error: unknown): boolean {
  return ['DNS_FAILED', 'INVALID_ARGUMENT', 'SOCKET_FAILED'].includes(codeOf(error) ?? '');
}

/** A server's refusal says more than a time-out, and that more than a failure to send. */
function mostInformative<T>(errors: readonly T[]): T | undefined {
  const tried = errors.filter((error) => !isNoWayThere(error));
  return tried.find((error) => codeOf(error) !== 'TIMEOUT') ?? tried[0] ?? errors[0];
}

/** One error for the servers' failures, with each piece of advice given once. */
export function combineFailures(errors: readonly unknown[]): unknown {
  const failures = errors.filter((error) => error instanceof StunmuxError);
  const first = mostInformative(failures);
  if (!first || failures.length < errors.length) {
    return errors.find((error) => !(error instanceof StunmuxError));
  }
  const problems = [...new Set(failures.map(problemOf))];
  const advice = failures.flatMap(
    (one) => (one instanceof OptionError && one.details.advice) || [],
  );
  const cause = problems.length === 1 ? first.cause : new AggregateError(failures);
  return new OptionError(first.code, problems.join('\n'), {
    option: 'servers',
    advice: [...new Set(advice)],
    ...(cause !== undefined && { cause }),
  });
}

const UDP_ADVICE: Advice = ({ server }) =>
  `\nOutbound UDP may be blocked here; try another ${server}.`;

/** Asking one server: fresh DNS, then each of its addresses until one answers. */
class ServerRequest {
  readonly #route: Route;
  readonly #server: ServerName;
  readonly #options: RequestOptions;
  readonly #asked = new Map<Endpoint, BindingExchange>();
  #dns: DnsSearch | undefined;

  constructor(route: Route, server: ServerName, options: RequestOptions) {
    this.#route = route;
    this.#server = server;
    this.#options = options;
  }

  async run(signal: AbortSignal): Promise<BindingResult> {
    const route = this.#route;
    const server = this.#server;
    const { clock, resolver } = route.platform;
    const {
      rto = DEFAULT_RTO,
      maxTries = DEFAULT_TRIES,
      family = route.familyFor(server),
    } = this.#options;
    const settings = {
      ...this.#options,
      rto,
      maxTries: server.protocol === 'udp' ? maxTries : 1,
      signal,
      reach: (endpoint: Endpoint) => route.reach(endpoint, server, signal),
    };
    this.#dns = new DnsSearch({ clock, resolver, signal });
    const endpoints = await locateServer(this.#dns, server, family);
    return firstSuccess(endpoints, { clock, delay: FAIL_OVER_DELAY_MS, signal }, (endpoint) => {
      const exchange = new BindingExchange(settings);
      this.#asked.set(endpoint, exchange);
      return exchange.ask(endpoint);
    }).catch(({ errors }: AggregateError) => {
      throw mostInformative(errors) ?? signal.reason;
    });
  }

  /** Says how far we had got when time ran out. */
  timeoutError(timeout: number): StunmuxError {
    const within = `in ${formatDuration(timeout)}`;
    const { host, protocol } = this.#server;
    if (this.#asked.size === 0) {
      const message = `DNS gave no answer for ${host} ${within}. Check this host's DNS.`;
      return new StunmuxError('DNS_FAILED', message);
    }
    const exchanges = [...this.#asked.values()];
    const who = this.#describe();
    if (exchanges.some(({ sawBadSignature }) => sawBadSignature)) return badSignature(who);
    // The address that was asked may be out of date, or not the one that SRV names.
    const dns = this.#dns?.warning ? ` ${this.#dns.warning.message}` : '';
    if (protocol !== 'udp') {
      const over = protocol.toUpperCase();
      return new StunmuxError('TIMEOUT', `no answer from ${who} over ${over} ${within}.${dns}`);
    }
    const tries = exchanges.reduce((sum, { tries }) => sum + tries, 0);
    const after = `after ${tries} ${tries === 1 ? 'try' : 'tries'} ${within}`;
    return serverError('TIMEOUT', `no answer from ${who} ${after}.${dns}`, UDP_ADVICE);
  }

  #describe(): string {
    const { host, port } = this.#server;
    const endpoints = [...this.#asked.keys()];
    const isLiteral = endpoints[0]?.address === host;
    const shown = endpoints.map((to) => (port && !isLiteral ? to.address : formatEndpoint(to)));
    return isLiteral ? shown.join() : `${formatServer(this.#server)} (${shown.join(', ')})`;
  }
}
