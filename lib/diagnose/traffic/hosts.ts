import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { formatEndpoint } from '../../net/endpoint.js';
import type { Packet } from '../../pcap/packet-decoder.js';
import { isPrivate, isPublic, type Socket } from '../address.js';
import { isFailure, type Moment, type SipEvent } from './sip-event.js';

const LIMITS = { capacity: 4096, lifetime: 3_600_000 };
/** Hosts send about one error a second while the trouble lasts. */
export const ICMP_RUN_TIMEOUT_MS = 3000;

/** A peer's word on the public address of a host behind a NAT. */
export interface Sighting extends Moment {
  readonly address: string;
  readonly how: 'Via' | 'STUN' | 'Request-URI' | 'live';
}

/** The latest run of ICMP errors about packets from one endpoint to another. */
export interface IcmpErrors {
  readonly reporter: string;
  readonly reason: string;
  readonly first: Moment;
  readonly last: Moment;
  readonly count: number;
}

/** What the rest of the capture tells about the hosts of a call. */
export class Hosts {
  readonly #sightings: ExpiringMap<Sighting>;
  readonly #offers: ExpiringMap<SipEvent>;
  readonly #icmp: ExpiringMap<IcmpErrors>;

  constructor(clock: Pick<Clock, 'now'>) {
    this.#sightings = new ExpiringMap(clock, LIMITS);
    this.#offers = new ExpiringMap(clock, { ...LIMITS, capacity: 256 });
    this.#icmp = new ExpiringMap(clock, LIMITS);
  }

  addSip(event: SipEvent): void {
    const sighting = sightingIn(event);
    if (sighting) this.addSighting(event.destination.address, sighting);
    if (event.description && !isFailure(event)) this.#offers.set(event.source.address, event);
  }

  addSighting(host: string, sighting: Sighting): void {
    this.#sightings.set(host, sighting);
  }

  addIcmp(quoted: Packet, reporter: string, reason: string): void {
    const key = pathKey(
      { address: quoted.source, port: quoted.sourcePort },
      { address: quoted.destination, port: quoted.destinationPort },
    );
    const last = { packet: quoted.number, time: quoted.time };
    const known = this.#icmp.get(key);
    const isSameRun = known && last.time - known.last.time < ICMP_RUN_TIMEOUT_MS;
    const { first, count } = isSameRun ? known : { first: last, count: 0 };
    this.#icmp.set(key, { reporter, reason, first, last, count: count + 1 });
  }

  sightingOf(host: string): Sighting | undefined {
    return this.#sightings.get(host);
  }

  /** The latest message with SDP from that host. */
  lastSdpOf(host: string): SipEvent | undefined {
    return this.#offers.get(host);
  }

  icmpAbout(path: { source: Socket; destination: Socket }): IcmpErrors | undefined {
    return this.#icmp.get(pathKey(path.source, path.destination));
  }
}

/** A response from outside says in its Via where the request came from (RFC 3261 §18.2.1). */
export function sightingIn(event: SipEvent): Sighting | undefined {
  const { status, received, source, destination, packet, time } = event;
  if (!status || !received || !isPublic(received)) return undefined;
  const crossedNat = isPrivate(destination.address) && isPublic(source.address);
  return crossedNat ? { address: received, how: 'Via', packet, time } : undefined;
}

export function pathKey(source: Socket, destination: Socket): string {
  return `${formatEndpoint(source)} ${formatEndpoint(destination)}`;
}
