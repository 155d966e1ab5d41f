import { systemClock } from '../../../lib/base/clock.js';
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
import { Table } from './table.js';

/** Where the registrar sees us. One that does not know RFC 3581 names no port. */
interface Sighting {
  readonly address: string;
  readonly port: number | undefined;
}

export interface OwnAddressOptions {
  readonly local: Endpoint;
  /** The address of ours that packets to a peer leave from. */
  readonly sourceAddress: (peer: Endpoint) => Promise<string | undefined>;
  readonly onChange: (advertised: Endpoint, previous: Endpoint) => void;
  readonly logger?: Logger | undefined;
}

/** Weighs what the socket, STUN and the registrar say of our endpoint. The last outranks the rest. */
export class OwnAddress {
  local: Endpoint;
  advertised: Endpoint;
  readonly #options: OwnAddressOptions;
  readonly #routes = new Table<Promise<string | undefined>>({ capacity: 256, lifetime: 5000 });
  #mapped: Endpoint | undefined;
  #registrar: { server: Endpoint; witness: FlapDamper; sighting?: Sighting } | undefined;
  #hasWarnedOfAlg = false;

  constructor(options: OwnAddressOptions) {
    this.#options = options;
    this.local = options.local;
    this.advertised = options.local;
  }

  /** The registrar's last report was not believed, and another would help. */
  get hasDoubts(): boolean {
    return this.#registrar?.witness.isPending ?? false;
  }

  /** Who decides what `peer` is told. A peer on our side of the NAT gets the local address. */
  authorityFor(peer: Endpoint): 'registrar' | 'stun' | 'route' {
    const { server, sighting } = this.#registrar ?? {};
    if (sighting && server?.address === peer.address) return 'registrar';
    if (!isGlobal(peer.address)) return 'route';
    return sighting && isGlobal(sighting.address) ? 'registrar' : 'stun';
  }

  /** Where `peer` can reach us. */
  async toward(peer: Endpoint): Promise<Endpoint> {
    const routed = await this.#routed(peer);
    const known = { registrar: this.sighted, stun: this.#mapped, route: routed };
    return known[this.authorityFor(peer)] ?? routed;
  }

  /** Where the registrar sees us, if it has said so. */
  get sighted(): Endpoint | undefined {
    const sighting = this.#registrar?.sighting;
    if (!sighting) return undefined;
    const guess = this.#mapped?.address === sighting.address ? this.#mapped : this.local;
    return endpointOf({ address: sighting.address, port: sighting.port ?? guess.port });
  }

  hearFromStun(mapped: Endpoint): void {
    // A STUN server on our side of the NAT, or a container's proxy, knows nothing of the outside.
    this.#mapped = isPublicAddress(mapped.address) ? mapped : undefined;
    this.#update();
  }

  /** Takes in the `received` and `rport` that the registrar added to our Via. */
  hearFromRegistrar(via: Via, { server, own }: Attempt): void {
    if (!this.#registrar || !sameEndpoint(this.#registrar.server, server)) {
      this.#registrar = { server, witness: new FlapDamper(systemClock) };
    }
    const sighting = sightingIn(via, own);
    if (sighting && isGlobal(server.address) && !isPublicAddress(sighting.address)) {
      this.#warnOfAlg(server, sighting);
    } else if (
      sighting &&
      this.#registrar.witness.accepts(`${sighting.address} ${sighting.port}`)
    ) {
      this.#registrar.sighting = sighting;
    }
    this.#update();
  }

  /** Takes the interface that leads to `peer` as the local one. */
  async face(peer: Endpoint): Promise<void> {
    this.local = await this.#routed(peer);
    this.#update();
  }

  async #routed(peer: Endpoint): Promise<Endpoint> {
    let route = this.#routes.get(peer.address);
    if (!route) {
      route = this.#options.sourceAddress(peer);
      this.#routes.set(peer.address, route);
    }
    const address = await route;
    return address ? { ...this.local, address } : this.local;
  }

  #update(): void {
    const previous = this.advertised;
    this.advertised = this.sighted ?? this.#mapped ?? this.local;
    if (!sameEndpoint(previous, this.advertised)) this.#options.onChange(this.advertised, previous);
  }

  // A server on the internet cannot have answered a private address, so someone rewrote its words.
  #warnOfAlg(server: Endpoint, { address }: Sighting): void {
    if (this.#hasWarnedOfAlg) return;
    this.#hasWarnedOfAlg = true;
    this.#options.logger?.warn(
      { server: formatEndpoint(server), reported: address },
      'ignoring the private address that the registrar seems to report. ' +
        'The router is probably rewriting SIP: turn off its SIP ALG.',
    );
  }
}

function sightingIn({ parameters }: Via, sentAs: Endpoint): Sighting | undefined {
  const received = parameters.get('received')?.replace(/^\[(.*)\]$/, '$1');
  const rport = Number(/^\d{1,5}$/.exec(parameters.get('rport') ?? '')?.[0]);
  const port = rport > 0 && rport < 65536 ? rport : undefined;
  if (!received) return port ? { address: sentAs.address, port } : undefined;
  const address = parseAddress(received);
  if (!address || address.includes(':') !== (sentAs.family === 'IPv6')) return undefined;
  return { address, port };
}
