import { EventEmitter } from 'node:events';
import type { ConnectionOptions } from 'node:tls';
import { onAbort, withScope } from '../base/abort.js';
import { sleep } from '../base/clock.js';
import { requireDuration } from '../base/duration.js';
import { invalidArgument, messageOf, type StunmuxError } from '../base/errors.js';
import { type Endpoint, type Family, formatEndpoint } from '../net/endpoint.js';
import { Attachment, socketOf } from '../stun/attachment.js';
import { DEFAULT_TIMEOUT, requireRequestOptions } from '../stun/client/request.js';
import type { Protocol } from '../stun/server-name.js';
import { type Claim, Demultiplexer, type SharedPath } from '../stun/shared-path.js';
import type { Receiver } from '../transport/packet-path.js';
import type { Allocation } from './allocation.js';
import type { IceServer, IceServers } from './ice-servers.js';
import type { Peer } from './peers.js';
import { type RaceOptions, raceRelays } from './race.js';

export type RelayOptions = (IceServer | { readonly iceServers: IceServers }) & {
  /** Of the relayed endpoint, and so of the peers. The socket's by default. */
  readonly family?: Family | undefined;
  /** For `turns:`, as node:tls takes them. */
  readonly tls?: ConnectionOptions | undefined;
  /** For each allocation, DNS included. 5 s by default. */
  readonly timeout?: number | undefined;
  /** Ends the wait for the first allocation. After that, use `close`. */
  readonly signal?: AbortSignal | undefined;
};

export interface RelayEvents {
  /** A packet from a peer that was sent to or permitted. */
  message: [packet: Buffer, from: Endpoint];
  /** The relay has dropped the allocation, or does not answer. A new one is being sought. */
  lost: [error: StunmuxError];
  /** There is a new allocation, after `lost`. Tell the peer its endpoint. */
  change: [endpoint: Endpoint];
  /** The old allocation works again, after `lost`. */
  restored: [];
}

/** A public endpoint on a TURN relay, kept alive and replaced if it is lost. */
export interface Relay extends EventEmitter<RelayEvents>, SharedPath {
  /** What to advertise. */
  readonly endpoint: Endpoint;
  /** The attached socket as the relay saw it. None if the relay is reached another way. */
  readonly mapped: Endpoint | undefined;
  readonly server: Endpoint;
  readonly protocol: Protocol;
  /** Also lets that peer's packets in. Never throws: a failure goes to `onError`. */
  send(packet: Uint8Array, to: Peer, onError?: (error: Error) => void): void;
  /** Lets a peer's packets in, from any of its ports, before anything was sent to it. */
  permit(peer: { readonly address: string }): void;
  /** Asks the relay now whether the allocation stands, as after a change of address. */
  verify(): void;
  /** Frees the allocation, within a second. Await it before closing the socket. */
  close(): Promise<void>;
}

/** Gets a relayed endpoint for a socket, over UDP if that works, else over TCP or TLS. */
export async function allocateRelay(attachment: Attachment, options: RelayOptions): Promise<Relay> {
  if (!(attachment instanceof Attachment))
    throw invalidArgument('allocateRelay needs attach(socket).');
  const socket = socketOf(attachment);
  const { family = socket.family, tls, timeout = DEFAULT_TIMEOUT, signal } = options ?? {};
  requireRequestOptions({ family });
  const iceServers = options && 'iceServers' in options ? options.iceServers : [options];
  const race = { socket, iceServers, family, tls, timeout: requireDuration('timeout', timeout) };
  const first = await withScope([signal, socket.detached], (scope) =>
    raceRelays(race, scope.signal),
  );
  return new RenewingRelay(race, first);
}

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 4000;

class RenewingRelay extends EventEmitter<RelayEvents> implements Relay {
  readonly #options: RaceOptions;
  readonly #path = new Demultiplexer((packet, to) => this.send(packet, to));
  readonly #stopListening: (() => void) | undefined;
  #allocation: Allocation;
  #replacement: AbortController | undefined;

  constructor(options: RaceOptions, allocation: Allocation) {
    super();
    this.#options = options;
    this.#allocation = allocation;
    this.#adopt(allocation);
    this.#stopListening = onAbort(options.socket.detached, () => void this.close());
  }

  get endpoint(): Endpoint {
    return this.#allocation.granted.endpoint;
  }

  get mapped(): Endpoint | undefined {
    const { client, granted } = this.#allocation;
    return client.link.kind === 'attached' ? granted.mapped : undefined;
  }

  get server(): Endpoint {
    return this.#allocation.client.target.to;
  }

  get protocol(): Protocol {
    return this.#allocation.client.target.server.protocol;
  }

  send(packet: Uint8Array, to: Peer, onError?: (error: Error) => void): void {
    this.#allocation.send(packet, to, onError);
  }

  listen(receive: Receiver): () => void {
    return this.#path.listen(receive);
  }

  claim(claim: Claim): () => void {
    return this.#path.claim(claim);
  }

  permit({ address }: { readonly address: string }): void {
    this.#allocation.peers.permit(address);
  }

  verify(): void {
    void this.#allocation.refresh();
  }

  close(): Promise<void> {
    this.#stopListening?.();
    this.#replacement?.abort();
    return this.#allocation.close();
  }

  #adopt(allocation: Allocation): void {
    const { logger } = this.#options.socket;
    this.#allocation = allocation;
    allocation.listener = {
      onPacket: (packet, from) => {
        if (this.#path.offer(packet, from)) return;
        this.#path.deliver(packet, from);
        this.emit('message', packet, from);
      },
      onLost: (error) => {
        logger?.warn({ error: error.message }, 'relay lost');
        void this.#replace();
        this.emit('lost', error);
      },
      onRestored: () => {
        this.#replacement?.abort();
        logger?.info({}, 'relay restored');
        this.emit('restored');
      },
    };
    const { endpoint, server, protocol } = this;
    const fields = { endpoint: formatEndpoint(endpoint), server: formatEndpoint(server), protocol };
    logger?.debug(fields, 'relay allocated');
  }

  /** The old allocation stays in use meanwhile, since an outage may end before it expires. */
  async #replace(): Promise<void> {
    const { platform, logger } = this.#options.socket;
    this.#replacement = new AbortController();
    const { signal } = this.#replacement;
    for (let delay = FIRST_RETRY_MS; !signal.aborted; delay = Math.min(2 * delay, MAX_RETRY_MS)) {
      const retryAt = platform.clock.now() + delay;
      const next = await raceRelays(this.#options, signal).catch(async (error) => {
        if (!signal.aborted) logger?.debug({ error: messageOf(error) }, 'no new relay yet');
        await sleep(platform.clock, Math.max(0, retryAt - platform.clock.now()), signal).catch(
          () => {},
        );
      });
      if (!next) continue;
      if (signal.aborted) return next.close();
      next.peers.inherit(this.#allocation.peers);
      void this.#allocation.close();
      this.#adopt(next);
      this.emit('change', this.endpoint);
      return;
    }
  }
}
