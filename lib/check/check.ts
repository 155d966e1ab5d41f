import { onAbort, throwIfAborted } from '../base/abort.js';
import { TIME_UP, withDeadline } from '../base/clock.js';
import { requireDuration } from '../base/duration.js';
import { StunmuxError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { isHostAddress, optionalAddress } from '../net/address.js';
import { DnsSearch } from '../net/dns-search.js';
import { type Endpoint, FAMILIES, type Family, familyOf, formatEndpoint } from '../net/endpoint.js';
import { DEFAULT_TIMEOUT, requireRequestOptions } from '../stun/client/request.js';
import {
  formatServer,
  locateServer,
  parseUdpServers,
  type ServerName,
  type StunServer,
} from '../stun/server-name.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import { type BindingProbe, isDnsFailure, type Probes } from './probes.js';
import { orInconclusive } from './probing/context.js';
import { FamilyCheck } from './probing/family-check.js';
import { LIFETIME_LIMIT_MS, type LifetimeProgress, probeLifetime } from './probing/lifetime.js';
import { Sockets } from './probing/sockets.js';
import { type NatReport, reportOn } from './report.js';

export interface CheckOptions {
  readonly servers: readonly StunServer[];
  /** For all but the lifetime test; 5 s by default. What it cuts short is reported as untested. */
  readonly timeout?: number | undefined;
  /** Both by default. */
  readonly family?: Family | undefined;
  /** The address to send from, on a host with several. */
  readonly localAddress?: string | undefined;
  /** The gateway's own external address, if known. It shows double NAT and CGNAT. */
  readonly gatewayAddress?: string | undefined;
  /** Also measures how long an idle mapping lasts, up to two minutes or the time given. */
  readonly lifetime?: boolean | number | undefined;
  readonly onProgress?: ((progress: LifetimeProgress) => void) | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly logger?: Logger | undefined;
}

/** Finds out what lies between this host and the servers. A blocked network is a report too. */
export function checkNat(options: CheckOptions): Promise<NatReport> {
  return checkNatOn(systemPlatform, options);
}

export async function checkNatOn(platform: Platform, options: CheckOptions): Promise<NatReport> {
  const check = new Check(platform, { ...options });
  const report = await check.run().finally(() => check.close());
  throwIfAborted(options.signal);
  const { mapping, filtering, warnings } = report;
  options.logger?.info({ mapping, filtering, warnings }, 'NAT checked');
  return report;
}

/** Of one server, in one family. Two already tell the mapping. */
const MAX_ENDPOINTS = 3;
/** Once there are enough answers, other servers have this long, and two round trips. */
const GRACE_MS = 250;

/** One run of the check: finds the servers, hands them to the check of their family, keeps time. */
class Check {
  readonly #platform: Platform;
  readonly #options: CheckOptions;
  readonly #servers: readonly ServerName[];
  readonly #localAddress: string | undefined;
  readonly #gatewayAddress: string | undefined;
  readonly #lifetimeLimit: number | undefined;
  readonly #families = new Map<Family, FamilyCheck>();
  readonly #visited = new Set<string>();
  /** Ends the wait for DNS, and for servers that have not answered. */
  readonly #graceOver = new AbortController();
  #cancelGrace: (() => void) | undefined;
  #wentOnWithoutDns = false;

  constructor(platform: Platform, options: CheckOptions) {
    requireRequestOptions(options);
    const { lifetime } = options;
    this.#platform = platform;
    this.#options = options;
    this.#servers = parseUdpServers(options.servers);
    this.#localAddress = optionalAddress('localAddress', options.localAddress);
    this.#gatewayAddress = optionalAddress('gatewayAddress', options.gatewayAddress);
    const limit = lifetime === true ? LIFETIME_LIMIT_MS : lifetime;
    this.#lifetimeLimit = limit ? requireDuration('lifetime', limit) : undefined;
  }

  async run(): Promise<NatReport> {
    const { timeout = DEFAULT_TIMEOUT, signal } = this.#options;
    const found = await withDeadline(this.#platform.clock, { timeout, signal }, (timeUp) => {
      onAbort(timeUp, (error) => this.#graceOver.abort(error));
      return Promise.all(this.#servers.map((server) => this.#probeServer(server, timeUp)));
    });
    const bindings = found.flat();
    return reportOn(await Promise.all(FAMILIES.map((family) => this.#probesOf(family, bindings))));
  }

  async close(): Promise<void> {
    this.#cancelGrace?.();
    await Promise.all([...this.#families.values()].map(({ sockets }) => sockets.close()));
  }

  async #probeServer(name: ServerName, timeUp: AbortSignal): Promise<BindingProbe[]> {
    const server = formatServer(name);
    const family = this.#localAddress ? familyOf(this.#localAddress) : this.#options.family;
    const dns = new DnsSearch({ ...this.#platform, signal: this.#graceOver.signal });
    let endpoints: Endpoint[];
    try {
      endpoints = await locateServer(dns, name, family);
      if (dns.warning) this.#wentOnWithoutDns = true;
    } catch (error) {
      if (!(error instanceof StunmuxError)) throw error;
      if (error !== TIME_UP) return [{ server, code: error.code, error: error.message }];
      return [{ server, code: 'DNS_FAILED', error: 'DNS gave no answer in time.' }];
    }
    const targets = FAMILIES.flatMap((family) =>
      endpoints.filter((to) => to.family === family).slice(0, MAX_ENDPOINTS),
    ).filter((to) => this.#isFirstVisit(to));
    return Promise.all(targets.map((to) => this.#familyCheck(to.family, timeUp).probe(server, to)));
  }

  #isFirstVisit(endpoint: Endpoint): boolean {
    return this.#visited.size < this.#visited.add(formatEndpoint(endpoint)).size;
  }

  #familyCheck(family: Family, timeUp: AbortSignal): FamilyCheck {
    const local = this.#localAddress;
    const address = local && isHostAddress(local) ? local : undefined;
    const check =
      this.#families.get(family) ??
      new FamilyCheck(new Sockets(this.#platform, family, address), {
        timeUp,
        graceOver: this.#graceOver.signal,
        onEnough: (rtt) => this.#startGrace(family, rtt),
      });
    this.#families.set(family, check);
    return check;
  }

  /** IPv4 is where the NAT is, so answers over IPv6 do not cut its time short. */
  #startGrace(family: Family, rtt: number): void {
    if (family === 'IPv6' && this.#families.has('IPv4')) return;
    const giveUp = (): void => this.#graceOver.abort(TIME_UP);
    this.#cancelGrace ??= this.#platform.clock.after(GRACE_MS + 2 * rtt, giveUp);
  }

  async #probesOf(family: Family, all: readonly BindingProbe[]): Promise<Probes> {
    const check = this.#families.get(family);
    const own = all.filter(({ to }) => (to?.family ?? 'IPv4') === family);
    return {
      bindings: [...own, ...(check?.followUps ?? [])],
      filtering: check?.tests.filtering,
      dnsFailed: this.#wentOnWithoutDns || all.some(isDnsFailure),
      hairpin: await check?.tests.hairpin,
      lifetime: await this.#lifetimeIn(check),
      gatewayAddress: family === 'IPv4' ? this.#gatewayAddress : undefined,
    };
  }

  async #lifetimeIn(check: FamilyCheck | undefined): Promise<Probes['lifetime']> {
    const limit = this.#lifetimeLimit;
    const context = check?.tests.context;
    if (!limit || !context) return undefined;
    const { signal, onProgress } = this.#options;
    return orInconclusive(
      withDeadline(this.#platform.clock, { timeout: limit + 60_000, signal }, (timeUp) =>
        probeLifetime({ ...context, signal: timeUp }, limit, onProgress),
      ),
    );
  }
}
