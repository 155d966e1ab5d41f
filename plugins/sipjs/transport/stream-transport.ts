import type { ConnectionOptions } from 'node:tls';
import { ExpiringMap } from '../../../lib/base/expiring-map.js';
import type { Endpoint } from '../../../lib/net/endpoint.js';
import { flowName, type SipFlow } from './flow.js';
import { StreamFlow, type StreamFlowOwner } from './stream-flow.js';

export interface StreamTransportOptions extends StreamFlowOwner {
  readonly localAddress: string | undefined;
  /** The node:tls options for a host. */
  tlsFor(host: string): ConnectionOptions;
}

/** Hands out the TCP and TLS flows, so that all that goes to one server shares a connection. */
export class StreamTransport {
  readonly #options: StreamTransportOptions;
  readonly #flows: ExpiringMap<StreamFlow>;

  constructor(options: StreamTransportOptions) {
    this.#options = options;
    this.#flows = new ExpiringMap(options.platform.clock, { capacity: 1024, lifetime: Infinity });
  }

  /** `host` is the name that a certificate must have. Each name gets a connection of its own. */
  flowTo(protocol: 'tcp' | 'tls', remote: Endpoint, host: string): SipFlow {
    const { localAddress, tlsFor } = this.#options;
    const tls = protocol === 'tls' ? { ...tlsFor(host), host } : undefined;
    const key = `${flowName({ protocol, remote })} ${tls?.host}`;
    const flow =
      this.#flows.get(key) ?? new StreamFlow({ to: remote, localAddress, tls }, this.#options);
    this.#flows.set(key, flow);
    return flow;
  }
}
