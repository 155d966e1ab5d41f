import { sleep } from '../../base/clock.js';
import { StunmuxError } from '../../base/errors.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { MappingLifetime } from '../probes.js';
import { mappedOf, orInconclusive, type TestContext } from './context.js';
import type { Prober } from './prober.js';
import { expectingSilence } from './schedule.js';

export interface LifetimeProgress {
  /** The longest idle time that a mapping has survived so far. */
  readonly survived: number;
  /** The one being waited for. */
  readonly next: number;
  readonly limit: number;
}

/** The least that RFC 4787 asks of a NAT, and far above any keep-alive interval. */
export const LIFETIME_LIMIT_MS = 120_000;

interface IdleMapping {
  readonly idle: number;
  readonly prober: Prober;
  readonly mapped: Endpoint;
  readonly since: number;
}

/** Half a second apart up to 6 s, and then a fifth longer each. */
function idleTimes(limit: number): number[] {
  const times = [];
  for (let idle = 500; idle < limit; idle += idle < 6000 ? 500 : Math.round(idle / 5000) * 1000) {
    times.push(idle);
  }
  return [...times, limit];
}

/**
 * RFC 5780 §4.6: leaves mappings idle, and has the server send to them with RESPONSE-PORT. That
 * may refresh a mapping, so each idle time has a socket of its own, and all wait side by side.
 */
export async function probeLifetime(
  context: TestContext,
  limit: number,
  onProgress: ((progress: LifetimeProgress) => void) | undefined,
): Promise<MappingLifetime> {
  const { sockets, signal, primary } = context;
  if (!(await isAlive(await mapAndLeave(context, 0), context))) {
    throw new StunmuxError('BAD_RESPONSE', `${primary.server} does not obey RESPONSE-PORT.`);
  }

  let survived = 0;
  for (const opening of idleTimes(limit).map((idle) =>
    orInconclusive(mapAndLeave(context, idle)),
  )) {
    const mapping = await opening;
    // A NAT that is short of ports may refuse one socket, which only makes the result coarser.
    if (mapping === 'inconclusive') continue;
    onProgress?.({ survived, next: mapping.idle, limit });
    await sleep(
      sockets.clock,
      Math.max(0, mapping.since + mapping.idle - sockets.clock.now()),
      signal,
    );
    // On a slow path the probe comes late, and then the mapping has been idle for longer.
    const idle = Math.max(
      mapping.idle,
      Math.round((sockets.clock.now() - mapping.since) / 100) * 100,
    );
    if (!(await isAlive(mapping, context))) return { atLeast: survived, atMost: idle };
    survived = mapping.idle;
  }
  if (survived === 0) throw new StunmuxError('TIMEOUT', `${primary.server} stopped answering.`);
  return { atLeast: survived, atMost: null };
}

async function mapAndLeave(context: TestContext, idle: number): Promise<IdleMapping> {
  const prober = await context.sockets.open();
  const mapped = await mappedOf(prober, context);
  return { idle, prober, mapped, since: context.sockets.clock.now() };
}

async function isAlive({ prober, mapped }: IdleMapping, context: TestContext): Promise<boolean> {
  const { main, primary, signal } = context;
  const reply = await main.ask({
    to: primary.to,
    attributes: { responsePort: mapped.port },
    schedule: expectingSilence(primary.rtt),
    signal,
    afterLastTry: () => mappedOf(main, context),
  });
  return reply?.message.class === 'success' && reply.local?.port === prober.port;
}
