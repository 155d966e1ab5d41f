import { invalidArgument } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { isHostAddress, parseAddress } from '../net/address.js';
import { type Endpoint, endpointOf, type Family, formatEndpoint, isPort } from '../net/endpoint.js';
import { errorCodeOf } from '../wire/message.js';
import { CHANNEL_COUNT, FIRST_CHANNEL } from '../wire/turn/channel-data.js';
import type { TurnClient } from './client.js';
import { refusal } from './errors.js';

export type Peer = Pick<Endpoint, 'address' | 'port'>;

/** A permission for a peer's address. With a channel number, also a channel to its port. */
export interface Grant {
  readonly peer: Endpoint;
  channel: number | undefined;
  isGranted: boolean;
  /** Why the relay does not let us reach the peer. */
  refusal: Error | undefined;
  /** Infinite while a request is under way. */
  renewAt: number;
}

export const MAX_PEERS = 256;
/** Well inside a permission's 5 minutes and a channel's 10. Binding a channel renews both. */
const RENEW_INTERVAL_MS = 120_000;
const REQUEST_TIMEOUT_MS = 4000;

/** An allocation's permissions and channels (RFC 8656 §9 and §12), kept fresh. */
export class Peers {
  readonly #client: TurnClient;
  readonly #family: Family;
  readonly #signal: AbortSignal;
  /** By endpoint for a channel, by address for a bare permission. Least recently used first. */
  readonly #grants = new Map<string, Grant>();
  readonly #channels = new Map<number, Grant>();
  #latest: Grant | undefined;
  #channelsMade = 0;

  constructor(client: TurnClient, family: Family, signal: AbortSignal) {
    this.#client = client;
    this.#family = family;
    this.#signal = signal;
  }

  /** Asks for a channel on first use. Returns an error for a peer that no relay could reach. */
  channelTo(to: Peer): Grant | Error {
    const latest = this.#latest;
    if (latest?.peer.port === to.port && latest.peer.address === to.address) return latest;
    const known = this.#touch(formatEndpoint(to));
    const peer = known?.peer ?? this.#reachable(to);
    if (peer instanceof Error) return peer;
    const key = formatEndpoint(peer);
    this.#latest = known ?? this.#touch(key) ?? this.#add(key, peer, this.#freeChannel());
    return this.#latest;
  }

  permit(address: string): void {
    // A permission ignores the port.
    const peer = this.#reachable({ address, port: 1 });
    if (peer instanceof Error || this.#touch(peer.address)) return;
    this.#add(peer.address, peer, undefined);
  }

  peerOn(channel: number): Endpoint | undefined {
    return this.#channels.get(channel)?.peer;
  }

  /** Lets in whoever an earlier allocation did. */
  inherit(earlier: Peers): void {
    for (const { peer } of earlier.#grants.values()) this.permit(peer.address);
  }

  renewDue(now: number): void {
    for (const grant of this.#grants.values()) if (grant.renewAt <= now) void this.#request(grant);
  }

  #reachable({ address, port }: Peer): Endpoint | Error {
    const parsed = parseAddress(address);
    const peer = parsed && isHostAddress(parsed) && endpointOf({ address: parsed, port });
    if (peer && peer.family === this.#family && isPort(port)) return peer;
    const shown = printable(formatEndpoint({ address, port }));
    return invalidArgument(`an ${this.#family} relay cannot send to ${shown}.`);
  }

  #touch(key: string): Grant | undefined {
    const grant = this.#grants.get(key);
    if (grant && this.#grants.delete(key)) this.#grants.set(key, grant);
    return grant;
  }

  #add(key: string, peer: Endpoint, channel: number | undefined): Grant {
    for (const [oldKey, old] of this.#grants) {
      if (this.#grants.size < MAX_PEERS) break;
      if (old === this.#latest) continue;
      this.#grants.delete(oldKey);
      if (old.channel) this.#channels.delete(old.channel);
    }
    const grant: Grant = { peer, channel, isGranted: false, refusal: undefined, renewAt: 0 };
    this.#grants.set(key, grant);
    if (channel) this.#channels.set(channel, grant);
    void this.#request(grant);
    return grant;
  }

  #freeChannel(): number {
    const channel = FIRST_CHANNEL + (this.#channelsMade++ % CHANNEL_COUNT);
    return this.#channels.has(channel) ? this.#freeChannel() : channel;
  }

  /** One peer for each request, since one forbidden address would fail all the others. */
  async #request(grant: Grant): Promise<void> {
    const { peer, channel } = grant;
    const { target } = this.#client;
    const method = channel ? 'ChannelBind' : 'CreatePermission';
    grant.renewAt = Number.POSITIVE_INFINITY;
    const response = await this.#client
      .requestWithin(REQUEST_TIMEOUT_MS, method, { peer, channelNumber: channel }, this.#signal)
      .catch(() => undefined);
    const code = response && errorCodeOf(response);
    if (response?.class === 'success' || (response && (code === 403 || code === 443))) {
      grant.renewAt = target.socket.platform.clock.now() + RENEW_INTERVAL_MS;
      grant.isGranted = code === undefined;
      grant.refusal = code ? refusal(target, `to reach ${peer.address}`, response) : undefined;
      if (code) target.socket.logger?.warn({ error: grant.refusal?.message }, 'peer not relayed');
      return;
    }
    grant.renewAt = 0;
    if (!channel || (code !== 400 && code !== 508)) return;
    // The relay has no channel to give, or has this peer on another. Indications need none.
    this.#channels.delete(channel);
    grant.channel = undefined;
    void this.#request(grant);
  }
}
