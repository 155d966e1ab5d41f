import type { Clock } from '../../../lib/base/clock.js';
import { FlapDamper } from '../../../lib/base/flap-damper.js';
import type { Logger } from '../../../lib/base/logger.js';
import { isPublicAddress, parseAddress } from '../../../lib/net/address.js';
import {
  type Endpoint,
  endpointOf,
  formatEndpoint,
  sameEndpoint,
} from '../../../lib/net/endpoint.js';
import type { Via } from '../../../lib/sip/fields.js';
import { isGlobal } from '../../../lib/sip/rewrite.js';
import type { SipFlow } from './flow.js';
import type { Attempt } from './transactions/addressing.js';

/** Where a server sees us. One that does not know RFC 3581 names no port. */
interface Report {
  readonly address: string;
  readonly port: number | undefined;
}

export interface OwnAddressOptions {
  readonly local: Endpoint;
  /** The `publicAddress` option, which outranks all that is reported. */
  readonly fixed: string | undefined;
  readonly clock: Clock;
  readonly onChange: (advertised: Endpoint, previous: Endpoint) => void;
  readonly logger: Logger | undefined;
}

/** Weighs what the socket, STUN and the registrar say of our endpoint. The last outranks the rest. */
export class OwnAddress {
  local: Endpoint;
  advertised: Endpoint;
  readonly #options: OwnAddressOptions;
  #mapped: Endpoint | undefined;
  /** What the registrar says of the UDP socket. */
  #registrar: { server: Endpoint; damper: FlapDamper; report?: Report } | undefined;
  /** Or else what it says of our connection to it. */
  #registeredConnection: Endpoint | undefined;
  readonly #warnings = new Set<string>();

  constructor(options: OwnAddressOptions) {
    this.#options = options;
    this.local = options.local;
    this.advertised = this.#public(this.local, undefined);
  }

  /** The registrar's last report was not accepted, and another would help. */
  get isUnconfirmed(): boolean {
    return this.#registrar?.damper.isPending ?? false;
  }

  /** Who decides what the peer is told. A peer on our side of the NAT gets the local address. */
  authorityFor({ remote, reliable }: SipFlow): 'registrar' | 'stun' | 'route' {
    const { server, report } = this.#registrar ?? {};
    if (!reliable && report && server?.address === remote.address) return 'registrar';
    if (!isGlobal(remote.address)) return 'route';
    return report && isGlobal(report.address) ? 'registrar' : 'stun';
  }

  /** Where the peer of `flow` can reach us. */
  async toward(flow: SipFlow): Promise<Endpoint> {
    const local = (await flow.local()) ?? this.local;
    const authority = this.authorityFor(flow);
    const seen = { registrar: this.#reported, stun: this.#mapped, route: undefined }[authority];
    // Until a peer tells, a connection is taken to have the socket's address and to keep its port.
    const known = flow.reliable
      ? (flow.connection?.mapped ?? (seen && { ...seen, port: local.port }))
      : seen;
    return isGlobal(flow.remote.address) ? this.#public(local, known) : (known ?? local);
  }

  noteStunMapping(mapped: Endpoint): void {
    // A STUN server on our side of the NAT, or a container's proxy, knows nothing of the outside.
    this.#mapped = isPublicAddress(mapped.address) ? mapped : undefined;
    this.#update();
  }

  /** Takes in the `received` and `rport` of any response. A connection cannot move, or flap. */
  noteVia(via: Via, attempt: Attempt): void {
    const { connection } = attempt.carrier;
    if (!connection) return;
    const { address, port = attempt.own.port } = this.#reportIn(via, attempt) ?? attempt.own;
    connection.mapped ??= endpointOf({ address, port });
  }

  /** The same for the registrar's, which decides what `advertised` is. */
  noteRegistrarVia(via: Via, attempt: Attempt): void {
    const { remote: server, reliable, connection } = attempt.carrier;
    if (reliable) {
      this.#registrar = undefined;
      this.#registeredConnection = connection?.mapped ?? this.#registeredConnection;
    } else {
      this.#registeredConnection = undefined;
      if (!this.#registrar || !sameEndpoint(this.#registrar.server, server)) {
        this.#registrar = { server, damper: new FlapDamper(this.#options.clock) };
      }
      const report = this.#reportIn(via, attempt);
      if (report && this.#registrar.damper.accepts(`${report.address} ${report.port}`)) {
        this.#registrar.report = report;
      }
    }
    this.#update();
  }

  /** Takes the interface that `flow` leaves from as the local one. */
  async face(flow: SipFlow): Promise<void> {
    const { address } = (await flow.local()) ?? this.local;
    this.local = { ...this.local, address };
    this.#update();
  }

  get #reported(): Endpoint | undefined {
    const report = this.#registrar?.report;
    if (!report) return undefined;
    const guess = this.#mapped?.address === report.address ? this.#mapped : this.local;
    return endpointOf({ address: report.address, port: report.port ?? guess.port });
  }

  /** What the internet is told. A port that was seen counts only together with its address. */
  #public(local: Endpoint, seen: Endpoint | undefined): Endpoint {
    const { fixed } = this.#options;
    if (!fixed || seen?.address === fixed) return seen ?? local;
    if (seen && isGlobal(seen.address)) {
      const advice = 'If calls do not arrive, correct it or leave it out.';
      const fields = { publicAddress: fixed, seen: seen.address };
      this.#warnOnce(fields, `publicAddress is not the address that servers see. ${advice}`);
    }
    return { ...local, address: fixed };
  }

  #update(): void {
    const previous = this.advertised;
    const seen = this.#registeredConnection ?? this.#reported ?? this.#mapped;
    this.advertised = this.#public(this.local, seen);
    if (!sameEndpoint(previous, this.advertised)) this.#options.onChange(this.advertised, previous);
  }

  #reportIn(via: Via, { carrier, own }: Attempt): Report | undefined {
    const report = reportIn(via, own);
    // A server on the internet cannot have answered a private address, so someone rewrote its words.
    if (!report || !isGlobal(carrier.remote.address) || isPublicAddress(report.address))
      return report;
    this.#warnOnce(
      { server: formatEndpoint(carrier.remote), reported: report.address },
      'ignoring the private address that the registrar seems to report. ' +
        'The router is probably rewriting SIP: turn off its SIP ALG, or use TLS.',
    );
    return undefined;
  }

  #warnOnce(fields: object, message: string): void {
    if (!this.#warnings.has(message)) this.#options.logger?.warn(fields, message);
    this.#warnings.add(message);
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
