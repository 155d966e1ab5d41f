import { throwIfAborted } from '../base/abort.js';
import { TIME_UP, withDeadline } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import { problemOf } from '../base/option-error.js';
import { addressClass, isHostAddress, isPublicAddress, optionalAddress } from '../net/address.js';
import {
  type Endpoint,
  type Family,
  familyOf,
  formatEndpoint,
  requirePort,
} from '../net/endpoint.js';
import { askAny, DEFAULT_TIMEOUT, requireRequestOptions } from '../stun/client/request.js';
import { formatServer, parseUdpServers, type ServerName } from '../stun/server-name.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import type { CheckOptions } from './check.js';
import type { AnsweredProbe } from './probes.js';
import { otherEndpointOf } from './probing/family-check.js';
import { probeForwarding } from './probing/forwarding.js';
import type { Prober } from './probing/prober.js';
import { Sockets } from './probing/sockets.js';

export interface PortCheckOptions
  extends Pick<CheckOptions, 'servers' | 'timeout' | 'localAddress' | 'signal'> {
  /** A UDP port that is free on this host. */
  readonly port: number;
  /** IPv4 by default, unless `localAddress` or every server is an IPv6 address. */
  readonly family?: Family | undefined;
}

export interface PortReport {
  readonly port: number;
  /** `forwarded` also where there is no NAT, and no firewall blocks the port. */
  readonly status: 'forwarded' | 'blocked' | 'untested';
  /** Where the test packets went; null if untested. */
  readonly publicEndpoint: Endpoint | null;
  /** What was seen, and what to do, in sentences for a person. */
  readonly reason: string;
  readonly fix: string | null;
}

/**
 * Finds out whether a stranger's packet to the public address reaches the same UDP port of this
 * host. It takes a server with RFC 5780's RESPONSE-PORT. Rejects if the port cannot be bound.
 */
export function checkPort(options: PortCheckOptions): Promise<PortReport> {
  return checkPortOn(systemPlatform, options);
}

export async function checkPortOn(
  platform: Platform,
  options: PortCheckOptions,
): Promise<PortReport> {
  const port = requirePort('port', options?.port);
  const servers = parseUdpServers(options.servers);
  requireRequestOptions(options);
  const local = optionalAddress('localAddress', options.localAddress);
  const isIPv6 = servers.every(({ host }) => familyOf(host) === 'IPv6');
  const family = local ? familyOf(local) : (options.family ?? (isIPv6 ? 'IPv6' : 'IPv4'));
  const { timeout = DEFAULT_TIMEOUT, signal } = options;
  const sockets = new Sockets(platform, family, local && isHostAddress(local) ? local : undefined);
  try {
    const test = { platform, sockets, family, timeout, target: await sockets.open(port) };
    // A moment longer than the first request, whose own error says more.
    return await withDeadline(platform.clock, { timeout: timeout + 1, signal }, (scope) =>
      Promise.any(servers.map((server) => testWith(server, test, scope))).catch(
        ({ errors }: AggregateError) => {
          throwIfAborted(signal);
          return untested(port, errors);
        },
      ),
    );
  } finally {
    await sockets.close();
  }
}

interface PortTest {
  readonly platform: Platform;
  readonly sockets: Sockets;
  readonly family: Family;
  readonly timeout: number;
  readonly target: Prober;
}

/** Rejects if this server cannot tell. */
async function testWith(
  name: ServerName,
  { platform, sockets, family, timeout, target }: PortTest,
  signal: AbortSignal,
): Promise<PortReport> {
  const server = formatServer(name);
  const main = await sockets.open();
  const route = { platform, familyFor: () => family, reach: () => main.agent };
  const { server: to, mapped, rtt, response } = await askAny(route, [name], { timeout, signal });
  if (!isPublicAddress(mapped.address)) {
    const problem = `${server} sees this host as ${mapped.address}, so it is not on the internet.`;
    throw new StunmuxError('NO_PUBLIC_ADDRESS', problem);
  }
  const local = { family, address: (await sockets.sourceAddress(to)) ?? '', port: main.port };
  const primary = { server, to, local, mapped, rtt };
  const context = { sockets, main, primary, signal };
  const hasArrived = await probeForwarding(context, target, otherEndpointOf(to, response)).catch(
    (error: unknown) => {
      throw error === TIME_UP ? new StunmuxError('TIMEOUT', `time ran out with ${server}.`) : error;
    },
  );
  return verdict(target.port, primary, hasArrived);
}

function verdict(port: number, probe: AnsweredProbe, hasArrived: boolean): PortReport {
  const publicEndpoint = { ...probe.mapped, port };
  const sent = `from ${probe.server} to ${formatEndpoint(publicEndpoint)}`;
  if (hasArrived) {
    const reason = `A packet ${sent} reached this host unasked.`;
    return { port, status: 'forwarded', publicEndpoint, reason, fix: null };
  }
  const reason = `No packet ${sent} reached this host, though its other answers did.`;
  return { port, status: 'blocked', publicEndpoint, reason, fix: fixFor(port, probe) };
}

function fixFor(port: number, { local, mapped }: AnsweredProbe): string {
  if (local.address === mapped.address) {
    return `There is no NAT. Allow inbound UDP port ${port} in the firewalls on the way.`;
  }
  if (local.address && addressClass(local.address) === 'cgnat') {
    return "Ports cannot be forwarded through a provider's NAT. Ask for a public address, or use a relay.";
  }
  return (
    `On the router, forward UDP port ${port} to ${formatEndpoint({ ...local, port })}, or run ` +
    `"stunmux map ${port}/udp". If that is done, check this host's firewall, and for a second NAT.`
  );
}

function untested(port: number, errors: readonly unknown[]): PortReport {
  const problems = errors.map((error) => {
    if (error instanceof StunmuxError) return problemOf(error);
    throw error;
  });
  const reason = `No server could test it: ${problems.join(' ')}`;
  const fix =
    'Name a server on the internet with RFC 5780, such as coturn or "stunmux serve --mode full".';
  return { port, status: 'untested', publicEndpoint: null, reason, fix };
}
