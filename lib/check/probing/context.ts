import { StunmuxError } from '../../base/errors.js';
import type { Endpoint } from '../../net/endpoint.js';
import { mappedBy } from '../../stun/binding.js';
import type { AnsweredProbe } from '../probes.js';
import type { Prober } from './prober.js';
import { expectingAnswer } from './schedule.js';
import type { Sockets } from './sockets.js';

/** What the tests after the first answer have to work with. */
export interface TestContext {
  readonly sockets: Sockets;
  /** The socket that asks every server. */
  readonly main: Prober;
  /** Its answer from the server that the test uses. */
  readonly primary: AnsweredProbe;
  readonly signal: AbortSignal;
}

/** A socket's public endpoint towards the primary server. Throws if that does not answer. */
export async function mappedOf(
  prober: Prober,
  { primary, signal }: TestContext,
): Promise<Endpoint> {
  const reply = await prober.ask({
    to: primary.to,
    schedule: expectingAnswer(primary.rtt),
    signal,
  });
  if (!reply) throw new StunmuxError('TIMEOUT', `${primary.server} stopped answering.`);
  return mappedBy(primary.to, reply.message);
}

/** A test that ran out of time, or that failed for the network or the server, proves nothing. */
export async function orInconclusive<T>(test: Promise<T>): Promise<T | 'inconclusive'> {
  try {
    return await test;
  } catch (error) {
    if (error instanceof StunmuxError) return 'inconclusive';
    throw error;
  }
}
