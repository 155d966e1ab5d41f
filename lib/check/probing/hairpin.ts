import type { Endpoint } from '../../net/endpoint.js';
import type { Outcome } from '../probes.js';
import { mappedOf, type TestContext } from './context.js';
import type { Prober } from './prober.js';
import { expectingSilence } from './schedule.js';

/** RFC 5780 §3.4: can two sockets of ours reach each other at their public endpoints? */
export async function probeHairpin(context: TestContext): Promise<Outcome> {
  const { sockets, main, primary, signal } = context;
  const second = await sockets.open();
  const secondMapped = await mappedOf(second, context);

  let roundTrip: Promise<unknown> | undefined;
  const call = (from: Prober, to: Endpoint): Promise<unknown> =>
    from.ask({
      to,
      signal,
      fromAnywhere: true,
      schedule: expectingSilence(primary.rtt),
      afterLastTry: () => (roundTrip ??= mappedOf(second, context)),
    });
  // Both call at once, since a NAT may filter hairpinned packets as it does any others.
  const replies = await Promise.all([call(main, secondMapped), call(second, primary.mapped)]);
  return replies.some(Boolean) ? 'passed' : 'blocked';
}
