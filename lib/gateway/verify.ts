import { throwIfAborted } from '../base/abort.js';
import { withDeadline } from '../base/clock.js';
import { codeOf, StunmuxError } from '../base/errors.js';
import { type Endpoint, formatEndpoint } from '../net/endpoint.js';
import type { StunAgent } from '../stun/agent.js';
import { bindingMessage } from '../stun/binding.js';
import { openAgent } from '../stun/client/own-sockets.js';
import {
  askAny,
  DEFAULT_RTO,
  DEFAULT_TRIES,
  requireRequestOptions,
} from '../stun/client/request.js';
import { parseUdpServers, type StunServer } from '../stun/server-name.js';
import { Transactions } from '../stun/transactions.js';
import type { UdpPort } from '../transport/network.js';
import { type Platform, systemPlatform } from '../transport/platform.js';
import type { Gateway, PortMapping } from './types.js';

const DEFAULT_TIMEOUT = 2000;
const RETRIES = { rto: DEFAULT_RTO, maxTries: DEFAULT_TRIES };

export interface VerifyGatewayOptions {
  /** The first to answer is used. It should support RESPONSE-PORT (RFC 5780). */
  readonly servers: StunServer | readonly StunServer[];
  /** For each of up to three STUN requests. 2 s by default. */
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
  // One table for all three sockets, since an answer arrives on another than the one that asked.
  const transactions = new Transactions(platform.clock);
  const held: (UdpPort | PortMapping)[] = [];
  const open = async (): Promise<{ agent: StunAgent; port: number }> => {
    const { agent, socket } = await openAgent(platform, { family: 'IPv4' }, transactions);
    held.push(socket);
    return { agent, port: socket.local.port };
  };

  try {
    const [asker, control, target] = [await open(), await open(), await open()];
    const mapping = await gateway.map({ port: target.port, protocol: 'udp', signal });
    held.push(mapping);
    const route = { platform, familyFor: () => 'IPv4' as const, reach: () => control.agent };
    const { server, mapped } = await askAny(route, names, { timeout, signal });

    /** Whether an answer that is redirected to a public port arrives at a local one. */
    const arrives = async ({ port: responsePort }: Endpoint, port: number): Promise<boolean> => {
      const request = bindingMessage('request', { responsePort });
      const onTimeout = (): StunmuxError => new StunmuxError('TIMEOUT', 'no answer.');
      try {
        const reply = await withDeadline(platform.clock, { timeout, signal, onTimeout }, (scope) =>
          asker.agent.transact({ request, to: server, signal: scope, ...RETRIES }),
        );
        return reply.local?.port === port;
      } catch (error) {
        throwIfAborted(signal);
        if (codeOf(error) === 'TIMEOUT') return false;
        throw error;
      }
    };

    const { external } = mapping;
    if (mapped.address !== external.address) return behindSecondNat(external, mapped);
    if (await arrives(external, target.port)) return carriesTraffic(server);
    // The control has talked to the server, so a redirected answer needs no mapping to reach it.
    return (await arrives(mapped, control.port)) ? carriesNothing(external) : untested(server);
  } finally {
    await Promise.all(held.map((each) => each.close()));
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
