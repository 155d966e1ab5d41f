import { waitAtMost } from '../../../../lib/base/clock.js';
import { ExpiringMap } from '../../../../lib/base/expiring-map.js';
import { type Endpoint, formatEndpoint } from '../../../../lib/net/endpoint.js';
import type { Envelope } from '../../../../lib/sip/fields.js';
import { formatMessage, header, type SipMessage } from '../../../../lib/sip/message.js';
import {
  needsSipsContact,
  withOwnContact,
  withOwnVia,
  withStrictRoute,
} from '../../../../lib/sip/rewrite.js';
import type { SipFlow } from '../flow.js';
import { T1 } from '../timers.js';
import type { TransactionContext } from './context.js';

/** A request as it is sent to one server. */
export interface Attempt {
  /** The flow that was chosen, and that our Contact names. */
  readonly flow: SipFlow;
  /** The one that carries the request. It is another only if that is too large for `flow`. */
  readonly carrier: SipFlow;
  /** What Via has. */
  readonly own: Endpoint;
  readonly branch: string;
  readonly message: SipMessage;
}

/** RFC 3261 §18.1.1. A larger datagram may be fragmented, and many NATs drop fragments. */
const MAX_UDP_BYTES = 1300;
/** How long a server that did not take TCP is not asked again. */
const TCP_RETRY_MS = 600_000;

/** Writes our Via and Contact into a request, for the flow that it takes. */
export class Addressing {
  readonly #context: TransactionContext;
  readonly #tcpTo: (remote: Endpoint) => SipFlow;
  readonly #withoutTcp: ExpiringMap<true>;

  constructor(context: TransactionContext, tcpTo: (remote: Endpoint) => SipFlow) {
    this.#context = context;
    this.#tcpTo = tcpTo;
    this.#withoutTcp = new ExpiringMap(context.clock, { capacity: 256, lifetime: TCP_RETRY_MS });
  }

  /** Rejects if the flow cannot connect. With `mayUseTcp`, a large request goes by TCP. */
  async attempt(
    request: Envelope,
    flow: SipFlow,
    branch: string,
    mayUseTcp: boolean,
  ): Promise<Attempt> {
    const error = await flow.open();
    if (error) throw error;
    // A REGISTER's answer tells where we are, and it must open the NAT for the flow itself.
    const isRegister = request.method === 'REGISTER';
    const hasContact = !isRegister && header(request, 'Contact') !== undefined;
    const own = await this.#context[hasContact ? 'contactEndpoint' : 'ownEndpoint'](flow);
    const from = { protocol: flow.protocol, endpoint: own };
    const addressed = withStrictRoute(withOwnContact(request, from, needsSipsContact(request)));
    const message = withOwnVia(addressed, from, branch);

    const canSwitch = mayUseTcp && !flow.reliable && !isRegister;
    const isLarge = canSwitch && Buffer.byteLength(formatMessage(message)) > MAX_UDP_BYTES;
    const carrier = isLarge ? await this.#connectedTo(flow.remote) : undefined;
    if (!carrier) return { flow, carrier: flow, own, branch, message };
    // Contact stays with the flow, so the NAT must be open for that.
    flow.ping();
    const endpoint = await this.#context.ownEndpoint(carrier);
    const switched = withOwnVia(addressed, { protocol: carrier.protocol, endpoint }, branch);
    return { flow, carrier, own: endpoint, branch, message: switched };
  }

  /** Large requests to this server go by UDP for a while. */
  avoidTcp(remote: Endpoint): void {
    this.#withoutTcp.set(formatEndpoint(remote), true);
  }

  async #connectedTo(remote: Endpoint): Promise<SipFlow | undefined> {
    if (this.#withoutTcp.get(formatEndpoint(remote))) return undefined;
    const tcp = this.#tcpTo(remote);
    if (!tcp.connection) await waitAtMost(this.#context.clock, T1, tcp.open());
    if (!tcp.connection) this.avoidTcp(remote);
    return tcp.connection && tcp;
  }
}
