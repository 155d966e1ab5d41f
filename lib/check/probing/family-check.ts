import { TIME_UP } from '../../base/clock.js';
import { StunmuxError } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { addressClass, isHostAddress, isPublicAddress } from '../../net/address.js';
import { type Endpoint, formatEndpoint } from '../../net/endpoint.js';
import { mappedBy } from '../../stun/binding.js';
import type { StunMessage } from '../../wire/message.js';
import { filteringOf } from '../classify.js';
import { type BindingProbe, type FilteringProbes, isAnswered, type Outcome } from '../probes.js';
import { orInconclusive, type TestContext } from './context.js';
import { probeFiltering } from './filtering.js';
import { probeHairpin } from './hairpin.js';
import type { Prober } from './prober.js';
import { expectingAnswer, FIRST_PROBE, type RetrySchedule } from './schedule.js';
import type { Sockets } from './sockets.js';

export interface CheckSignals {
  /** Ends every test. */
  readonly timeUp: AbortSignal;
  /** Ends the wait for servers that have not answered at all. */
  readonly graceOver: AbortSignal;
  /** Called when the answers so far are enough to tell the mapping. */
  onEnough(rtt: number): void;
}

/** The tests that follow a first answer. */
interface Tests {
  /** With the server that best supports more of them. */
  context?: TestContext;
  filtering?: FilteringProbes;
  hairpin?: Promise<Outcome>;
  readonly discoveries: SerialQueue;
}

/** All the probing in one address family. Servers join it as DNS finds them. */
export class FamilyCheck {
  readonly sockets: Sockets;
  /** Those of the endpoints that servers named as their other ones. */
  readonly followUps: BindingProbe[] = [];
  readonly #outside: Tests = { discoveries: new SerialQueue() };
  readonly #inside: Tests = { discoveries: new SerialQueue() };
  readonly #signals: CheckSignals;
  readonly #answeredAddresses = new Set<string>();
  #main: Promise<Prober> | undefined;

  constructor(sockets: Sockets, signals: CheckSignals) {
    this.sockets = sockets;
    this.#signals = signals;
  }

  /** A server on our side of the NAT would find it wide open, so it counts only if it is alone. */
  get tests(): Readonly<Tests> {
    return this.#outside.context ? this.#outside : this.#inside;
  }

  /** Asks one endpoint of a server, and runs the tests that its answer makes possible. */
  async probe(server: string, to: Endpoint): Promise<BindingProbe> {
    const { graceOver, timeUp } = this.#signals;
    const { probe, response } = await this.#bind(server, to, FIRST_PROBE, graceOver);
    if (!isAnswered(probe) || !this.#main) return probe;

    const context = {
      sockets: this.sockets,
      main: await this.#main,
      primary: probe,
      signal: timeUp,
    };
    const tests = isPublicAddress(probe.mapped.address) ? this.#outside : this.#inside;
    tests.context ??= context;
    tests.hairpin ??= orInconclusive(probeHairpin(context));
    const other = response && otherEndpointOf(to, response);
    // One server at a time, and the next only if the last one was of no use.
    const discovery = tests.discoveries.run(() => other && this.#discover(tests, context, other));
    await Promise.all([tests.hairpin, discovery]);
    return probe;
  }

  /** RFC 5780's tests, side by side. */
  async #discover(tests: Tests, context: TestContext, other: Endpoint): Promise<void> {
    if (filteringOf(tests.filtering) !== 'untested') return;
    const { to, rtt, server } = context.primary;
    const control = async (endpoint: Endpoint): Promise<BindingProbe> => {
      const name = formatEndpoint(endpoint);
      return (await this.#bind(name, endpoint, expectingAnswer(rtt), context.signal)).probe;
    };
    const controls = {
      otherPort: control({ ...to, port: other.port }),
      otherAddress: control({ ...other, port: to.port }),
      otherAddressAndPort: control(other),
    };
    const filtering = await orInconclusive(probeFiltering(context, controls));
    tests.filtering =
      filtering === 'inconclusive'
        ? { server, fromOtherAddress: filtering, fromOtherPort: filtering }
        : filtering;
    this.followUps.push(...(await Promise.all(Object.values(controls))));
    tests.context = context;
  }

  async #bind(
    server: string,
    to: Endpoint,
    schedule: RetrySchedule,
    signal: AbortSignal,
  ): Promise<{ probe: BindingProbe; response?: StunMessage }> {
    const address = await this.sockets.sourceAddress(to);
    if (!address) return { probe: { server, to, code: 'SOCKET_FAILED', error: NO_ROUTE } };
    this.#main ??= this.sockets.open();
    const main = await this.#main;
    try {
      const reply = await main.ask({ to, schedule, signal });
      if (!reply) throw TIME_UP;
      const { message: response, rtt } = reply;
      const mapped = mappedBy(to, response);
      const { mappedAddress } = response.attributes;
      const plainMapped = mappedAddress === mapped ? undefined : mappedAddress;
      const local = { address, port: main.port, family: to.family };
      if (isPublicAddress(mapped.address)) this.#answeredAddresses.add(to.address);
      if (this.#answeredAddresses.size > 1) this.#signals.onEnough(rtt);
      return { probe: { server, to, local, mapped, plainMapped, rtt }, response };
    } catch (error) {
      if (!(error instanceof StunmuxError)) throw error;
      return { probe: { server, to, code: error.code, error: error.message } };
    }
  }
}

const NO_ROUTE = 'this host has no route there.';

/** Public servers name all sorts as their other endpoint: their own, a private one, or 0.0.0.0. */
export function otherEndpointOf(
  server: Endpoint,
  { attributes }: StunMessage,
): Endpoint | undefined {
  const other = attributes.otherAddress ?? attributes.changedAddress;
  if (other?.family !== server.family || !isHostAddress(other.address)) return undefined;
  const isOther = other.address !== server.address && other.port !== server.port && other.port > 0;
  return isOther && addressClass(other.address) === addressClass(server.address)
    ? other
    : undefined;
}
