import type { StunmuxError } from '../base/errors.js';
import { parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, type Family, familyOf } from '../net/endpoint.js';
import type { Attachment } from '../stun/attachment.js';
import type { BindingResult } from '../stun/client/binding-exchange.js';
import { ownSockets } from '../stun/client/own-sockets.js';
import { askAny, retriesWithin } from '../stun/client/request.js';
import { formatServer, SERVICES, type ServerName } from '../stun/server-name.js';
import { formatUrl } from '../transport/http.js';
import type { Platform } from '../transport/platform.js';
import { fetchAddress } from './http.js';
import type { ServerStatus } from './types.js';

export interface Question {
  readonly family: Family;
  readonly timeout: number;
  readonly signal: AbortSignal;
}

export interface Sighting {
  /** How the witness sees us. The port is 0 where it tells none. */
  readonly mapped: Endpoint;
  readonly server: Endpoint;
  readonly rtt: number;
}

/** Someone outside who can tell our address: a STUN server or a URL. */
export abstract class Witness {
  abstract readonly source: 'stun' | 'http';
  abstract readonly name: string;
  last: Sighting | undefined;
  /** Polls in a row without an answer. */
  misses = 0;
  error: StunmuxError | undefined;

  abstract ask(question: Question): Promise<Sighting>;
}

/** The family that a host in figures is confined to. */
export function literalFamily(host: string): Family | undefined {
  const address = parseAddress(host.replace(/^\[|\]$/g, ''));
  return address ? familyOf(address) : undefined;
}

export class StunWitness extends Witness {
  readonly source = 'stun';
  readonly name: string;
  readonly server: ServerName;
  readonly #platform: Platform;
  readonly #attachment: () => Promise<Attachment>;

  constructor(server: ServerName, platform: Platform, attachment: () => Promise<Attachment>) {
    super();
    this.name = formatServer(server);
    this.server = server;
    this.#platform = platform;
    this.#attachment = attachment;
  }

  async ask(question: Question): Promise<BindingResult> {
    if (this.server.protocol !== 'udp') {
      return askAny(ownSockets(this.#platform, {}), [this.server], question);
    }
    // The endpoint that answered is kept until it fails: the name's others may lie beyond another
    // uplink or mapping, and taking turns would look like change.
    const known = this.misses === 0 ? this.last?.server : undefined;
    return (await this.#attachment()).request(known ?? this.name, question);
  }
}

export function statusOf(
  { server: { host, port, protocol }, last, error }: StunWitness,
  timeout: number,
): Omit<ServerStatus, 'family' | 'interval' | 'mapped'> {
  const heard = last ? 'OK' : 'INIT';
  return {
    host,
    port: port ?? last?.server.port ?? SERVICES[protocol].defaultPort,
    retries: protocol === 'udp' ? retriesWithin({ timeout }) : 0,
    status: error ? 'FAIL' : heard,
    error,
  };
}

export class HttpWitness extends Witness {
  readonly source = 'http';
  readonly name: string;
  readonly #url: URL;
  readonly #platform: Platform;

  constructor(url: URL, platform: Platform) {
    super();
    this.name = formatUrl(url);
    this.#url = url;
    this.#platform = platform;
  }

  async ask(question: Question): Promise<Sighting> {
    const platform = this.#platform;
    const started = platform.clock.now();
    const { address, server } = await fetchAddress(this.#url, { ...question, platform });
    return {
      mapped: endpointOf({ address, port: 0 }),
      server,
      rtt: platform.clock.now() - started,
    };
  }
}
