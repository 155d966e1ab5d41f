import type { Clock } from '../../../lib/base/clock.js';
import { FlapDamper } from '../../../lib/base/flap-damper.js';
import {
  type Endpoint,
  endpointOf,
  formatEndpoint,
  isPublicAddress,
  type Logger,
  parseAddress,
  sameEndpoint,
} from '../../../lib/index.js';
import type { Via } from '../../../lib/sip/fields.js';
import { isGlobal } from '../../../lib/sip/rewrite.js';
import type { Attempt } from './client-transaction.js';
import type { SipFlow } from './flow.js';

/** Where the registrar sees us. One that does not know RFC 3581 names no port. */
interface Report {
  readonly address: string;
  readonly port: number | undefined;
}

export interface OwnAddressOptions {
  readonly local: Endpoint;
  readonly clock: Clock;
  readonly onChange: (advertised: Endpoint, previous: Endpoint) => void;
  readonly logger?: Logger | undefined;
}

/** Weighs what the socket, STUN and the registrar say of our endpoint. The last outranks the rest. */
export class OwnAddress {
  local: Endpoint;
  advertised: Endpoint;
  readonly #options: OwnAddressOptions;
  #mapped: Endpoint | undefined;
  #registrar: { server: Endpoint; damper: FlapDamper; report?: Report } | undefined;
  #hasWarnedOfAlg = false;

  constructor(options: OwnAddressOptions) {
    this.#options = options;
    this.local = options.local;
    this.advertised = options.local;
  }

  /** The registrar's last report was not accepted, and another would help. */
  get isUnconfirmed(): boolean {
    return this.#registrar?.damper.isPending ?? false;
  }

  /** Who decides what `peer` is told. A peer on our side of the NAT gets the local address. */
  authorityFor(peer: Endpoint): 'registrar' | 'stun' | 'route' {
    const { server, report } = this.#registrar ?? {};
    if (report && server?.address === peer.address) return 'registrar';
    if (!isGlobal(peer.address)) return 'route';
    return report && isGlobal(report.address) ? 'registrar' : 'stun';
  }

  /** Where the peer of `flow` can reach us. */
  async toward(flow: SipFlow): Promise<Endpoint> {
    const routed = (await flow.local()) ?? this.local;
    const known = { registrar: this.reported, stun: this.#mapped, route: routed };
    return known[this.authorityFor(flow.remote)] ?? routed;
  }

  /** Where the registrar sees us, if it has said so. */
  get reported(): Endpoint | undefined {
    const report = this.#registrar?.report;
    if (!report) return undefined;
    const guess = this.#mapped?.address === report.address ? this.#mapped : this.local;
    return endpointOf({ address: report.address, port: report.port ?? guess.port });
  }

  noteStunMapping(mapped: Endpoint): void {
    // A STUN server on our side of the NAT, or a container's proxy, knows nothing of the outside.
    this.#mapped = isPublicAddress(mapped.address) ? mapped : undefined;
    this.#update();
  }

  /** Takes in the `received` and `rport` that the registrar added to our Via. */
  noteRegistrarVia(via: Via, { flow, own }: Attempt): void {
    const server = flow.remote;
    if (!this.#registrar || !sameEndpoint(this.#registrar.server, server)) {
      this.#registrar = { server, damper: new FlapDamper(this.#options.clock) };
    }
    const report = reportIn(via, own);
    if (report && isGlobal(server.address) && !isPublicAddress(report.address)) {
      this.#warnOfAlg(server, report);
    } else if (report && this.#registrar.damper.accepts(`${report.address} ${report.port}`)) {
      this.#registrar.report = report;
    }
    this.#update();
  }

  /** Takes the interface that `flow` leaves from as the local one. */
  async face(flow: SipFlow): Promise<void> {
    this.local = (await flow.local()) ?? this.local;
    this.#update();
  }

  #update(): void {
    const previous = this.advertised;
    this.advertised = this.reported ?? this.#mapped ?? this.local;
    if (!sameEndpoint(previous, this.advertised)) this.#options.onChange(this.advertised, previous);
  }

  // A server on the internet cannot have answered a private address, so someone rewrote its words.
  #warnOfAlg(server: Endpoint, { address }: Report): void {
    if (this.#hasWarnedOfAlg) return;
    this.#hasWarnedOfAlg = true;
    this.#options.logger?.warn(
      { server: formatEndpoint(server), reported: address },
      'ignoring the private address that the registrar seems to report. ' +
        'The router is probably rewriting SIP: turn off its SIP ALG.',
    );
  }
}

function reportIn({ parameters }: Via, sentAs: Endpoint): Report | undefined {
  const received = parameters.get('received')?.replace(/^\[(.*)\]$/, '$1');
  const rport = Number(/^\d{1,5}$/.exec(parameters.get('rport') ?? '')?.[0]);
  const port = rport > 0 && rport < 65536 ? rport : undefined;
  if (!received) return port ? { address: sentAs.address, port } : undefined;
  const address = parseAddress(received);
  if (!address || address.includes(':') !== (sentAs.family === 'IPv6')) return undefined;
  return { address, port };
}
