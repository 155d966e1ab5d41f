import { StunmuxError } from '../../base/errors.js';
import type { Endpoint } from '../../net/endpoint.js';
import { mappedOf, orInconclusive, type TestContext } from './context.js';
import type { Prober } from './prober.js';
import { expectingAnswer, expectingSilence, type RetrySchedule } from './schedule.js';

/**
 * RFC 5780 §7.5: has the server answer to the public port that should lead to `target`. That socket
 * never sends, so only a forwarding rule lets the answer in. Rejects if the server cannot tell.
 */
export async function probeForwarding(
  context: TestContext,
  target: Prober,
  otherEndpoint: Endpoint | undefined,
  publicPort = target.port,
): Promise<boolean> {
  // The port's last user may have opened the NAT's filter to the server's first address.
  const fromOther =
    otherEndpoint &&
    (await orInconclusive(arrivesFrom(otherEndpoint, context, target, publicPort)));
  return typeof fromOther === 'boolean'
    ? fromOther
    : arrivesFrom(context.primary.to, context, target, publicPort);
}

async function arrivesFrom(
  source: Endpoint,
  context: TestContext,
  target: Prober,
  publicPort: number,
): Promise<boolean> {
  const { sockets, main, primary, signal } = context;
  const { to, rtt, server } = primary;
  const changeRequest = source === to ? undefined : { address: true, port: true };
  const reaches = async (
    socket: Prober,
    responsePort: number,
    schedule: RetrySchedule,
    afterLastTry?: () => Promise<void>,
  ): Promise<boolean> => {
    const attributes = { changeRequest, responsePort };
    const reply = await main.ask({
      to,
      attributes,
      fromAnywhere: true,
      schedule,
      signal,
      afterLastTry,
    });
    return reply?.local?.port === socket.port;
  };

  // The control for silence: a socket that has sent to the source must get such an answer.
  const control = await sockets.open();
  const mapped = await mappedOf(control, { ...context, primary: { ...primary, to: source } });
  if (mapped.address !== primary.mapped.address) {
    throw new StunmuxError('SERVERS_DISAGREE', `${server} sees several public addresses.`);
  }
  const requireControl = async (): Promise<void> => {
    if (await reaches(control, mapped.port, expectingAnswer(rtt))) return;
    throw new StunmuxError('BAD_RESPONSE', `${server} does not obey RESPONSE-PORT.`);
  };
  await requireControl();
  return reaches(target, publicPort, expectingSilence(rtt), requireControl);
}
