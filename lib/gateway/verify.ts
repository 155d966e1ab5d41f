import { throwIfAborted } from '../base/abort.js';
import { withDeadline } from '../base/clock.js';
import { orInconclusive } from '../check/probing/context.js';
import { probeForwarding } from '../check/probing/forwarding.js';
import { Sockets } from '../check/probing/sockets.js';
import { type Endpoint, formatEndpoint } from '../net/endpoint.js';
import { askAny, requireRequestOptions } from '../stun/client/request.js';
import { parseUdpServers, type StunServer } from '../stun/server-name.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import type { Gateway, PortMapping } from './types.js';

const DEFAULT_TIMEOUT = 2000;

export interface VerifyGatewayOptions {
  /** The first to answer is used. It should support RESPONSE-PORT (RFC 5780). */
  readonly servers: StunServer | readonly StunServer[];
  /** For the first STUN request; the test itself gets twice as long. 2 s by default. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface GatewayVerdict {
  /** Whether a packet from outside came through a mapping; null if the server cannot tell. */
  readonly reachable: boolean | null;
  /** One or two sentences for a person. */
  readonly reason: string;
}

/**
 * A gateway can grant mappings that carry nothing. This maps a spare UDP port that has never sent
 * a packet, and has a STUN server answer to it, which can work only through the mapping.
 */
export function verifyGateway(
  gateway: Gateway,
  options: VerifyGatewayOptions,
): Promise<GatewayVerdict> {
  return verifyGatewayOn(systemPlatform, gateway, options);
}

export async function verifyGatewayOn(
  platform: Platform,
  gateway: Pick<Gateway, 'map'>,
  { servers, timeout = DEFAULT_TIMEOUT, signal }: VerifyGatewayOptions,
): Promise<GatewayVerdict> {
  const names = parseUdpServers(servers);
  requireRequestOptions({ timeout });
  const sockets = new Sockets(platform, 'IPv4', undefined);
  let mapping: PortMapping | undefined;
  try {
    const [main, target] = [await sockets.open(), await sockets.open()];
    mapping = await gateway.map({ port: target.port, protocol: 'udp', signal });
    const { external, local } = mapping;
    const route = { platform, familyFor: () => 'IPv4' as const, reach: () => main.agent };
    const { server, mapped, rtt } = await askAny(route, names, { timeout, signal });
    if (mapped.address !== external.address) return behindSecondNat(external, mapped);

    const primary = { server: formatEndpoint(server), to: server, local, mapped, rtt };
    const hasArrived = await orInconclusive(
      withDeadline(platform.clock, { timeout: 2 * timeout, signal }, (scope) =>
        probeForwarding(
          { sockets, main, primary, signal: scope },
          target,
          undefined,
          external.port,
        ),
      ),
    );
    throwIfAborted(signal);
    if (hasArrived === 'inconclusive') return untested(server);
    return hasArrived ? carriesTraffic(server) : carriesNothing(external);
  } finally {
    await Promise.all([sockets.close(), mapping?.close()]);
  }
}

function behindSecondNat(external: Endpoint, seen: Endpoint): GatewayVerdict {
  return {
    reachable: false,
    reason:
      `the gateway maps ports on ${external.address}, but the internet sees this host as ` +
      `${seen.address}. Another NAT or a VPN lies in between.`,
  };
}

function carriesTraffic(server: Endpoint): GatewayVerdict {
  const reason = `a packet from ${formatEndpoint(server)} came through a trial mapping.`;
  return { reachable: true, reason };
}

function carriesNothing(external: Endpoint): GatewayVerdict {
  return {
    reachable: false,
    reason:
      `the gateway granted the trial mapping ${formatEndpoint(external)}, but nothing comes ` +
      'through it. Check the firewalls of the gateway, the provider and this host.',
  };
}

function untested(server: Endpoint): GatewayVerdict {
  return {
    reachable: null,
    reason:
      `${formatEndpoint(server)} does not answer to another port (RESPONSE-PORT), so it cannot ` +
      'test a mapping. Try another server.',
  };
}
