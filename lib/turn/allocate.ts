import { StunmuxError } from '../base/errors.js';
import { isHostAddress } from '../net/address.js';
import type { Endpoint, Family } from '../net/endpoint.js';
import { badSignature } from '../stun/auth/session.js';
import { redirectionOf } from '../stun/client/binding-exchange.js';
import { errorCodeOf, type StunMessage } from '../wire/message.js';
import { turnAttributes } from '../wire/turn/messages.js';
import { Allocation, release } from './allocation.js';
import { TurnClient } from './client.js';
import { describeRelay, refusal, withConnectAdvice } from './errors.js';
import type { RelayTarget } from './link.js';

/** RFC 8656 §7.4: after 437, a client tries three local ports. */
const MAX_PORTS = 3;

/** Gets an allocation from one address of a relay, or from wherever that redirects to. */
export async function allocate(
  first: RelayTarget,
  family: Family,
  signal: AbortSignal,
): Promise<Allocation> {
  const visited = [first.to];
  let target = first;
  for (let ports = 1; ; ) {
    const outcome = await requestAllocation(target, family, signal);
    if (outcome instanceof Allocation) return outcome;
    const alternate = redirectionOf(outcome, target.to, visited);
    if (alternate) {
      visited.push(alternate);
      target = { ...first, to: alternate };
    } else if (errorCodeOf(outcome) === 437 && ports++ < MAX_PORTS) {
      // The relay still has an allocation for this port. coturn keeps one a while after release.
      target = { ...target, needsOwnSocket: true };
    } else throw refusal(target, 'an allocation', outcome);
  }
}

/** The allocation, or else the error response. */
async function requestAllocation(
  target: RelayTarget,
  family: Family,
  signal: AbortSignal,
): Promise<Allocation | StunMessage> {
  const { clock } = target.socket.platform;
  const client = await TurnClient.open(target, signal).catch((error) => {
    throw withConnectAdvice(error, target);
  });
  const started = clock.now();
  // IPv4 is the default, and relays older than RFC 6156 refuse the attribute.
  const requestedFamily = family === 'IPv6' ? family : undefined;
  try {
    const values = { requestedTransport: 'UDP', requestedFamily } as const;
    const response = await client.request('Allocate', values, signal);
    if (response.class === 'error') {
      await client.link.close();
      return response;
    }
    const { relayed, lifetime } = turnAttributes(response);
    if (!isUsable(relayed) || relayed.family !== family) {
      const message = `${describeRelay(target)} answered with no usable ${family} address.`;
      throw new StunmuxError('BAD_RESPONSE', message, { cause: response });
    }
    const { xorMappedAddress: seen } = response.attributes;
    const mapped = isUsable(seen) ? seen : undefined;
    const elapsed = clock.now() - started;
    return new Allocation(client, { endpoint: relayed, mapped, lifetime, elapsed });
  } catch (error) {
    // The relay may have made the allocation although we stopped waiting for it.
    if (client.wasChallenged && client.link.kind !== 'stream') void release(client, true);
    else await client.link.close();
    throw client.sawBadSignature ? badSignature(describeRelay(target)) : error;
  }
}

function isUsable(endpoint: Endpoint | undefined): endpoint is Endpoint {
  return endpoint !== undefined && endpoint.port > 0 && isHostAddress(endpoint.address);
}
