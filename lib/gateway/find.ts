import { throwIfAborted } from '../base/abort.js';
import { type Clock, sleep, withDeadline } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import { codeOf, messageOf, type StunmuxError } from '../base/errors.js';
import { OptionError } from '../base/option-error.js';
import { oneOf } from '../base/wording.js';
import { type Driver, type GatewayLink, PROTOCOL_NAMES } from './driver.js';
import { OpenGateway } from './gateway.js';
import { mappingRequestOf, type Settings, settingsOf } from './options.js';
import { NatPmpDriver } from './pcp/natpmp.js';
import { PcpDriver } from './pcp/pcp.js';
import { type GatewayPlatform, systemGatewayPlatform } from './platform.js';
import type { Gateway, GatewayOptions, MapOptions, PortMapping } from './types.js';
import { UpnpDriver } from './upnp/driver.js';

const DRIVERS = { pcp: PcpDriver, natpmp: NatPmpDriver, upnp: UpnpDriver } as const;

/** How long a protocol that has answered waits for a better one: enough for one lost packet. */
const GRACE_MS = 300;

/** Finds the gateway, and the best port mapping protocol that it answers. */
export function findGateway(options: GatewayOptions = {}): Promise<Gateway> {
  return findGatewayOn(systemGatewayPlatform, options);
}

/** Maps one port, on a gateway that closes with the mapping. */
export function mapPort(options: GatewayOptions & MapOptions): Promise<PortMapping> {
  return mapPortOn(systemGatewayPlatform, options);
}

export async function findGatewayOn(
  platform: GatewayPlatform,
  options: GatewayOptions,
): Promise<OpenGateway> {
  const settings = settingsOf(options);
  const link = await linkTo(platform, settings, options.signal);
  const driver = await bestDriver(link, settings, options.signal);
  settings.logger?.debug({ gateway: link.address, via: driver.via }, 'gateway found');
  const gateway = new OpenGateway(link, driver, settings);
  await gateway.listenForAnnouncements();
  return gateway;
}

export async function mapPortOn(
  platform: GatewayPlatform,
  options: GatewayOptions & MapOptions,
): Promise<PortMapping> {
  // A mistake in the options is reported before any packet is sent.
  mappingRequestOf(options);
  const gateway = await findGatewayOn(platform, options);
  try {
    return await gateway.mapAndHandOver(options);
  } catch (error) {
    await gateway.close();
    throw error;
  }
}

async function linkTo(
  platform: GatewayPlatform,
  { named, protocols }: Settings,
  signal: AbortSignal | undefined,
): Promise<GatewayLink> {
  throwIfAborted(signal);
  const address = named?.host ?? (await platform.defaultGateway(signal));
  // Only the default gateway is known to be on this link, where a multicast search can find it.
  const mayMulticast =
    !named ||
    (protocols.includes('upnp') &&
      address === (await platform.defaultGateway(signal).catch(() => undefined)));
  return { platform, address, port: named?.port, mayMulticast, onReset: () => {} };
}

async function bestDriver(
  link: GatewayLink,
  { protocols, timeout }: Settings,
  signal: AbortSignal | undefined,
): Promise<Driver> {
  const { clock } = link.platform;
  const drivers = protocols.map((via) => new DRIVERS[via](link));
  let probes: Promise<Driver>[] = [];
  const best = await withDeadline(clock, { timeout, signal }, (deadline) => {
    probes = drivers.map((driver) => driver.probe(deadline).then(() => driver));
    return preferEarlier(clock, probes, deadline);
  });
  // The others end now, and close their sockets.
  const outcomes = await Promise.allSettled(probes);
  throwIfAborted(signal);
  if (best) return best;
  const reasons = outcomes.map((outcome) => (outcome as PromiseRejectedResult).reason as unknown);
  throw notFound(link, drivers, reasons, timeout);
}

/** The first in the list that succeeds, within `GRACE_MS` of the quickest success. */
async function preferEarlier<T>(
  clock: Clock,
  candidates: Promise<T>[],
  signal: AbortSignal,
): Promise<T | undefined> {
  const ignore = (): undefined => undefined;
  const graceOver = Promise.any(candidates)
    .then(() => sleep(clock, GRACE_MS, signal))
    .then(ignore, ignore);
  for (const candidate of candidates) {
    const result = await Promise.race([candidate, graceOver]).catch(ignore);
    if (result) return result;
  }
  return undefined;
}

function notFound(
  link: GatewayLink,
  drivers: Driver[],
  reasons: unknown[],
  timeout: number,
): StunmuxError {
  const names = drivers.map(({ via }) => PROTOCOL_NAMES[via]);
  const silent = names.filter((_, index) => codeOf(reasons[index]) === 'TIMEOUT');
  const failures = reasons.filter((reason) => codeOf(reason) !== 'TIMEOUT');
  const lines = [...new Set(failures.map(messageOf))];
  if (silent.length > 0) {
    const list = oneOf(silent);
    lines.push(`no ${list} answer from the gateway ${link.address} in ${formatDuration(timeout)}.`);
  }
  return new OptionError('NO_GATEWAY', lines.join('\n'), {
    option: 'gateway',
    advice: [
      (words) => `\nTurn port mapping on in the router's settings, ${words.withoutGateway}.`,
    ],
    cause: failures[0],
  });
}
