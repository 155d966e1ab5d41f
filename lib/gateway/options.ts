import { isIPv4 } from 'node:net';
import { requireDuration } from '../base/duration.js';
import { invalidArgument } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { shown } from '../base/wording.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { requirePort } from '../net/endpoint.js';
import { type HostPort, tryParseHostPort } from '../net/host-port.js';
import type { MappingRequest } from './driver.js';
import type { GatewayOptions, GatewayProtocol, MapOptions } from './types.js';

/** Best first: PCP and NAT-PMP need one packet where UPnP needs several HTTP requests. */
const PROTOCOLS: readonly GatewayProtocol[] = ['pcp', 'natpmp', 'upnp'];

const DEFAULT_TIMEOUT = 3000;
const DEFAULT_CHECK_INTERVAL = 15_000;
/** Short, because after a crash PCP keeps the port from us until the old lease ends. */
const DEFAULT_LIFETIME = 600_000;
const MIN_LIFETIME_MS = 2000;
/** The most that IGD 2 allows. */
const MAX_LIFETIME_MS = 7 * 24 * 3_600_000;

export interface Settings {
  readonly named: HostPort | undefined;
  readonly protocols: readonly GatewayProtocol[];
  readonly timeout: number;
  readonly checkInterval: number;
  readonly logger: Logger | undefined;
}

export function settingsOf(options: GatewayOptions): Settings {
  const { gateway, via, logger } = options;
  const { timeout = DEFAULT_TIMEOUT, checkInterval = DEFAULT_CHECK_INTERVAL } = options;
  if (via !== undefined && !PROTOCOLS.includes(via)) {
    throw invalidArgument(`via must be pcp, natpmp or upnp, not ${shown(via)}.`);
  }
  return {
    named: gateway === undefined ? undefined : parseGateway(String(gateway)),
    protocols: via ? [via] : PROTOCOLS,
    timeout: requireDuration('timeout', timeout),
    checkInterval: requireDuration('checkInterval', checkInterval),
    logger,
  };
}

function parseGateway(text: string): HostPort {
  // The advice of `parseHostPort`, which allows names and IPv6, would mislead here.
  const named = tryParseHostPort(text);
  if (named && isIPv4(named.host) && isHostAddress(named.host)) return named;
  throw invalidArgument(
    `the gateway must be a router's IPv4 address, such as 192.168.1.1, not ${shown(text)}.`,
  );
}

function parseLocalAddress(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const address = parseAddress(String(text));
  // What `socket.address()` gives for a socket that is bound to all interfaces.
  if (address === '0.0.0.0' || address === '::') return undefined;
  if (address && isIPv4(address)) return address;
  throw invalidArgument(`localAddress must be an IPv4 address of this host, not ${shown(text)}.`);
}

export function mappingRequestOf(options: MapOptions): MappingRequest {
  const { port, protocol, externalPort = port, lifetime = DEFAULT_LIFETIME } = options;
  if (protocol !== 'udp' && protocol !== 'tcp') {
    throw invalidArgument(`protocol must be udp or tcp, not ${shown(protocol)}.`);
  }
  if (!(lifetime >= MIN_LIFETIME_MS && lifetime <= MAX_LIFETIME_MS)) {
    throw invalidArgument(`lifetime must be from 2 s to 7 days, not ${shown(lifetime)} ms.`);
  }
  return {
    protocol,
    port: requirePort('port', port),
    externalPort: requirePort('externalPort', externalPort),
    localAddress: parseLocalAddress(options.localAddress),
    lifetime: requireDuration('lifetime', lifetime),
  };
}
