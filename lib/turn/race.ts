import type { ConnectionOptions } from 'node:tls';
import { throwIfAborted } from '../base/abort.js';
import { sleep, withDeadline } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import { invalidArgument, StunmuxError } from '../base/errors.js';
import { firstSuccess } from '../base/race.js';
import { parseAddress } from '../net/address.js';
import { DnsSearch } from '../net/dns-search.js';
import type { Endpoint, Family } from '../net/endpoint.js';
import { locateWith } from '../net/locate.js';
import type { AttachedSocket } from '../stun/attachment.js';
import { combineFailures } from '../stun/client/request.js';
import { allocate } from './allocate.js';
import type { Allocation } from './allocation.js';
import { noAnswer } from './errors.js';
import { type IceServers, type RelayServer, resolveIceServers } from './ice-servers.js';

export interface RaceOptions {
  readonly socket: AttachedSocket;
  readonly iceServers: IceServers;
  readonly family: Family;
  readonly tls: ConnectionOptions | undefined;
  readonly timeout: number;
}

/** RFC 8656 §4.1. */
const SERVICES = {
  udp: { service: '_turn._udp', defaultPort: 3478 },
  tcp: { service: '_turn._tcp', defaultPort: 3478 },
  tls: { service: '_turns._tcp', defaultPort: 5349 },
} as const;

/** Where UDP works, it has usually won by then, and no connection is made. */
const STREAM_DELAY_MS = 200;
/** Until then TCP and TLS wait for UDP, so that a lost packet does not put a call on them. */
const UDP_PREFERENCE_MS = 600;
/** The next relay or address joins in after this, and the last of them by `MAX_STAGGER_MS`. */
const STAGGER_MS = 100;
const MAX_STAGGER_MS = 300;

/** Each attempt replaces it with an error that says how far it had got. */
const TIME_UP = new StunmuxError('TIMEOUT', 'no answer in time.');

/** Tries every way to every relay side by side, keeps the best that works and frees the rest. */
export async function raceRelays(options: RaceOptions, signal?: AbortSignal): Promise<Allocation> {
  const { socket, timeout } = options;
  const race = new Race(options);
  let winner: Allocation | undefined;
  try {
    const deadline = { timeout, signal, onTimeout: () => TIME_UP };
    winner = await withDeadline(socket.platform.clock, deadline, (scope) => race.run(scope));
    return winner;
  } catch (error) {
    throwIfAborted(signal);
    if (error !== TIME_UP) throw error;
    const within = formatDuration(timeout);
    throw new StunmuxError('TIMEOUT', `the iceServers function gave no answer in ${within}.`);
  } finally {
    race.releaseAllBut(winner);
  }
}

class Race {
  readonly #options: RaceOptions;
  readonly #allocations: Allocation[] = [];
  readonly #failures: unknown[] = [];
  #isOver = false;

  constructor(options: RaceOptions) {
    this.#options = options;
  }

  async run(signal: AbortSignal): Promise<Allocation> {
    const { clock } = this.#options.socket.platform;
    const { relays } = await resolveIceServers(this.#options.iceServers, signal);
    if (relays.length === 0) throw invalidArgument('name a relay by a turn: or turns: URL.');
    const over = (protocol: string): RelayServer[] =>
      relays.filter((relay) => relay.protocol === protocol);
    const tryAll = (servers: RelayServer[]): Promise<Allocation> =>
      this.#first(servers, signal, (server) => this.#tryServer(server, signal));

    const udp = tryAll(over('udp'));
    const udpFailed = new Promise((resolve) => udp.catch(resolve));
    const waitForUdp = (delay: number): Promise<unknown> =>
      Promise.race([udpFailed, sleep(clock, delay, signal).catch(() => {})]);
    const stream = Promise.all([
      waitForUdp(STREAM_DELAY_MS).then(() => tryAll([...over('tcp'), ...over('tls')])),
      waitForUdp(UDP_PREFERENCE_MS),
    ]).then(([allocation]) => {
      if (!allocation.failure) return allocation;
      this.#failures.push(allocation.failure);
      throw allocation.failure;
    });
    return Promise.any([udp, stream]).catch(() => {
      throw combineFailures(this.#failures) ?? signal.reason;
    });
  }

  releaseAllBut(winner: Allocation | undefined): void {
    this.#isOver = true;
    for (const allocation of this.#allocations) if (allocation !== winner) void allocation.close();
  }

  #first<T>(
    items: readonly T[],
    signal: AbortSignal,
    attempt: (item: T) => Promise<Allocation>,
  ): Promise<Allocation> {
    const { clock } = this.#options.socket.platform;
    const delay = Math.min(STAGGER_MS, MAX_STAGGER_MS / items.length);
    return firstSuccess(items, { clock, delay, signal }, attempt);
  }

  async #tryServer(server: RelayServer, signal: AbortSignal): Promise<Allocation> {
    const { socket, family, tls, timeout } = this.#options;
    const dns = new DnsSearch({ ...socket.platform, signal });
    const endpoints = await this.#locate(dns, server).catch((error) => {
      const message = `DNS gave no answer for ${server.host} in ${formatDuration(timeout)}.`;
      this.#failures.push(error === TIME_UP ? new StunmuxError('DNS_FAILED', message) : error);
      throw error;
    });
    if (dns.warning) socket.logger?.warn({ error: dns.warning.message }, 'DNS failed');
    return this.#first(endpoints, signal, async (to) => {
      const target = { socket, server, to, tls };
      const allocation = await allocate(target, family, signal).catch((error) => {
        this.#failures.push(error === TIME_UP ? noAnswer(target, timeout) : error);
        if (dns.warning) this.#failures.push(dns.warning);
        throw error;
      });
      if (this.#isOver) void allocation.close();
      else this.#allocations.push(allocation);
      return allocation;
    });
  }

  /** The socket's own family first. The relay may still be reached over the other. */
  async #locate(dns: DnsSearch, server: RelayServer): Promise<Endpoint[]> {
    const service = SERVICES[server.protocol];
    if (parseAddress(server.host)) return locateWith(dns, server, service);
    const { family } = this.#options.socket;
    return locateWith(dns, server, { ...service, family }).catch((error) => {
      const other = family === 'IPv4' ? 'IPv6' : 'IPv4';
      return locateWith(dns, server, { ...service, family: other }).catch(() => {
        throw error;
      });
    });
  }
}
