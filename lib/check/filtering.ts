import { StunmuxError } from '../base/errors.js';
import { type Endpoint, sameEndpoint } from '../net/endpoint.js';
import type { Reply } from '../stun/transactions.js';
import type { ChangeRequest } from '../wire/values/codecs.js';
import { expectingAnswer, expectingSilence } from './pace.js';
import type { Prober } from './prober.js';
import { type BindingProbe, type FilteringProbes, isAnswered, type Passage } from './probes.js';
import { mappedOf, orInconclusive, type Trial } from './trial.js';

/** The main socket's probes of the endpoints that changed answers come from. */
export interface Contacts {
  readonly otherAddressAndPort: Promise<BindingProbe>;
  readonly otherPort: Promise<BindingProbe>;
}

/** RFC 5780 §4.4: asks for answers from endpoints that a socket has never sent to. */
export async function probeFiltering(trial: Trial, contacts: Contacts): Promise<FilteringProbes> {
  // A port of its own: the mapping probes open the NAT's filter to the other endpoints.
  const fresh = await trial.sockets.open();
  const isReachable = orInconclusive(mappedOf(fresh, trial));
  const test = async (change: ChangeRequest, contact: Promise<BindingProbe>): Promise<Passage> => {
    const passage = await orInconclusive(passageOf(trial, fresh, change, contact));
    return passage === 'blocked' && (await isReachable) === 'inconclusive'
      ? 'inconclusive'
      : passage;
  };
  const [fromOtherAddress, fromOtherPort] = await Promise.all([
    test({ address: true, port: true }, contacts.otherAddressAndPort),
    test({ address: false, port: true }, contacts.otherPort),
  ]);
  return { server: trial.primary.server, fromOtherAddress, fromOtherPort };
}

async function passageOf(
  trial: Trial,
  fresh: Prober,
  changeRequest: ChangeRequest,
  contact: Promise<BindingProbe>,
): Promise<Passage> {
  const { to, rtt } = trial.primary;
  const reply = await fresh.ask({
    to,
    attributes: { changeRequest },
    fromAnywhere: true,
    pace: expectingSilence(rtt),
    signal: trial.signal,
    afterLastTry: async () => requireServerObeys(trial, changeRequest, await contact),
  });
  if (!reply) return 'blocked';
  return obeys(reply, to, changeRequest) ? 'passed' : 'inconclusive';
}

/**
 * The control for silence. The main socket has sent to the endpoint that the answer leaves from, so
 * it must get one. If it does not, the server drops CHANGE-REQUEST and the NAT is not to blame.
 */
async function requireServerObeys(
  { main, primary: { to, rtt, mapped, server }, signal }: Trial,
  changeRequest: ChangeRequest,
  contact: BindingProbe,
): Promise<void> {
  if (isAnswered(contact)) {
    // Unless the mapping is endpoint-independent, the filter was opened on another public port.
    const responsePort = sameEndpoint(contact.mapped, mapped) ? undefined : contact.mapped.port;
    const attributes = { changeRequest, responsePort };
    const pace = expectingAnswer(rtt);
    const reply = await main.ask({ to, attributes, fromAnywhere: true, pace, signal });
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
