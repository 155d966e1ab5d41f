import { StunmuxError } from '../../base/errors.js';
import { type Endpoint, sameEndpoint } from '../../net/endpoint.js';
import type { Reply } from '../../stun/transactions.js';
import type { ChangeRequest } from '../../wire/values/codecs.js';
import { type BindingProbe, type FilteringProbes, isAnswered, type Outcome } from '../probes.js';
import { mappedOf, orInconclusive, type TestContext } from './context.js';
import type { Prober } from './prober.js';
import { expectingAnswer, expectingSilence } from './schedule.js';

/** The main socket's probes of the endpoints that changed answers come from. */
export interface ControlProbes {
  readonly otherAddressAndPort: Promise<BindingProbe>;
  readonly otherPort: Promise<BindingProbe>;
}

/** RFC 5780 §4.4: asks for answers from endpoints that a socket has never sent to. */
export async function probeFiltering(
  context: TestContext,
  controls: ControlProbes,
): Promise<FilteringProbes> {
  // A port of its own: the mapping probes open the NAT's filter to the other endpoints.
  const fresh = await context.sockets.open();
  const isReachable = orInconclusive(mappedOf(fresh, context));
  const test = async (change: ChangeRequest, control: Promise<BindingProbe>): Promise<Outcome> => {
    const outcome = await orInconclusive(outcomeOf(context, fresh, change, control));
    return outcome === 'blocked' && (await isReachable) === 'inconclusive'
      ? 'inconclusive'
      : outcome;
  };
  const [fromOtherAddress, fromOtherPort] = await Promise.all([
    test({ address: true, port: true }, controls.otherAddressAndPort),
    test({ address: false, port: true }, controls.otherPort),
  ]);
  return { server: context.primary.server, fromOtherAddress, fromOtherPort };
}

async function outcomeOf(
  context: TestContext,
  fresh: Prober,
  changeRequest: ChangeRequest,
  control: Promise<BindingProbe>,
): Promise<Outcome> {
  const { to, rtt } = context.primary;
  const reply = await fresh.ask({
    to,
    attributes: { changeRequest },
    fromAnywhere: true,
    schedule: expectingSilence(rtt),
    signal: context.signal,
    afterLastTry: async () => requireServerObeys(context, changeRequest, await control),
  });
  if (!reply) return 'blocked';
  return obeys(reply, to, changeRequest) ? 'passed' : 'inconclusive';
}

/**
 * The control for silence. The main socket has sent to the endpoint that the answer leaves from, so
 * it must get one. If it does not, the server drops CHANGE-REQUEST and the NAT is not to blame.
 */
async function requireServerObeys(
  { main, primary: { to, rtt, mapped, server }, signal }: TestContext,
  changeRequest: ChangeRequest,
  control: BindingProbe,
): Promise<void> {
  if (isAnswered(control)) {
    // Unless the mapping is endpoint-independent, the filter was opened on another public port.
    const responsePort = sameEndpoint(control.mapped, mapped) ? undefined : control.mapped.port;
    const attributes = { changeRequest, responsePort };
    const schedule = expectingAnswer(rtt);
    const reply = await main.ask({ to, attributes, fromAnywhere: true, schedule, signal });
    if (reply && obeys(reply, to, changeRequest)) return;
  }
  throw new StunmuxError('BAD_RESPONSE', `${server} does not obey CHANGE-REQUEST.`);
}

/** Some servers answer CHANGE-REQUEST from the unchanged endpoint, which any filter lets in. */
function obeys({ message, from }: Reply, asked: Endpoint, change: ChangeRequest): boolean {
  const isOtherAddress = from.address !== asked.address;
  const isChanged = change.address ? isOtherAddress : !isOtherAddress && from.port !== asked.port;
  return message.class === 'success' && isChanged;
}
