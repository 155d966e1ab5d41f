import type { Clock } from '../base/clock.js';
import { invalidArgument, type StunmuxError } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';
import type { Receiver } from '../transport/packet-path.js';
import { errorCodeOf, type StunMessage } from '../wire/message.js';
import { channelOf, channelPayload } from '../wire/turn/channel-data.js';
import { turnAttributes } from '../wire/turn/messages.js';
import type { TurnClient } from './client.js';
import { refusal } from './errors.js';
import { type Peer, Peers } from './peers.js';

/** What a relay's answer to Allocate says. */
export interface Granted {
  readonly endpoint: Endpoint;
  /** Our end of the link, as the relay saw it. */
  readonly mapped: Endpoint | undefined;
  /** In seconds. */
  readonly lifetime: number | undefined;
  /** How long the exchange took. */
  readonly elapsed: number;
}

/** `unreachable` may pass, as after an outage. `gone` and `closed` are final. */
type AllocationState = 'active' | 'unreachable' | 'gone' | 'closed';

export interface AllocationListener {
  readonly onPacket: Receiver;
  onLost(error: StunmuxError): void;
  onRestored(): void;
}

const TICK_MS = 1000;
/** Refreshing this often also holds the NAT's mapping open. */
const REFRESH_INTERVAL_MS = 15_000;
/** While packets are expected and none come, a Refresh tells whether the relay is at fault. */
const PROBE_INTERVAL_MS = 2000;
const REFRESH_TIMEOUT_MS = 4000;
const RELEASE_TIMEOUT_MS = 1000;
/** How late a Refresh over TCP may be before audio is dropped rather than queued behind it. */
const MAX_STREAM_DELAY_MS = 500;
export const MAX_QUEUED_BYTES = 16_384;
/** Leaves room for a Send indication's header in the largest datagram. */
const MAX_PAYLOAD_BYTES = 65_400;

/** One relayed endpoint on one relay (RFC 8656 §6), for as long as the relay keeps it. */
export class Allocation {
  readonly client: TurnClient;
  readonly granted: Granted;
  readonly peers: Peers;
  listener: AllocationListener | undefined;
  /** Why it is gone, if it is. */
  failure: StunmuxError | undefined;
  #state: AllocationState = 'active';
  readonly #clock: Clock;
  readonly #ended = new AbortController();
  #lifetime: number | undefined;
  #refreshedAt: number;
  #isRefreshing = false;
  #isBacklogged = false;
  #received = 0;
  #receivedAtTick = 0;
  #wasReceiving = false;
  #hasSent = false;
  #cancelTick: () => void;
  #closing: Promise<void> | undefined;

  constructor(client: TurnClient, granted: Granted) {
    this.client = client;
    this.granted = granted;
    this.peers = new Peers(client, granted.endpoint.family, this.#ended.signal);
    this.#clock = client.target.socket.platform.clock;
    this.#lifetime = granted.lifetime;
    this.#refreshedAt = this.#clock.now();
    this.#cancelTick = this.#clock.after(TICK_MS, this.#tick);
    client.listener = {
      onChannelData: (packet) => {
        const peer = this.peers.peerOn(channelOf(packet));
        const payload = channelPayload(packet);
        if (peer && payload) this.#receive(payload, peer);
      },
      onData: (payload, peer) => this.#receive(payload, peer),
      onClose: (error) => this.#lose('gone', error),
    };
  }

  send(packet: Uint8Array, to: Peer, onError?: (error: Error) => void): void {
    if (this.#state === 'gone' || this.#state === 'closed') return;
    this.#hasSent = true;
    // Late audio is worse than none, and TCP would deliver all of it.
    if (this.#isBacklogged || this.client.link.queuedBytes > MAX_QUEUED_BYTES) return;
    const grant = packet.length > MAX_PAYLOAD_BYTES ? tooLong() : this.peers.channelTo(to);
    if (grant instanceof Error) onError?.(grant);
    else if (grant.channel && grant.isGranted) {
      this.client.sendOnChannel(grant.channel, packet, onError);
    } else if (grant.refusal) onError?.(grant.refusal);
    // It follows the request for the permission, so it need not wait for the answer.
    else this.client.sendIndication(grant.peer, packet);
  }

  /** Renews the allocation now, which also tells whether it still exists. Never rejects. */
  async refresh(): Promise<void> {
    if (this.#isRefreshing || this.#ended.signal.aborted) return;
    const isStream = this.client.link.kind === 'stream';
    const received = this.#received;
    // The kernel hides its own queue, which can hold minutes of audio. A late answer reveals it.
    const cancelBacklog = this.#clock.after(MAX_STREAM_DELAY_MS + this.granted.elapsed, () => {
      this.#isBacklogged = isStream;
    });
    this.#isRefreshing = true;
    const [outcome] = await Promise.allSettled([
      this.client.requestWithin(REFRESH_TIMEOUT_MS, 'Refresh', {}, this.#ended.signal),
    ]);
    cancelBacklog();
    this.#isRefreshing = this.#isBacklogged = false;
    if (outcome.status === 'fulfilled') this.#refreshed(outcome.value);
    else if (isStream) this.#lose('gone', outcome.reason);
    else if (this.#received === received) this.#lose('unreachable', outcome.reason);
  }

  /** Frees the allocation on the relay, within a second. Never rejects. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const wasActive = this.#state === 'active';
    this.#end('closed');
    this.#closing = release(this.client, wasActive);
    return this.#closing;
  }

  #receive(payload: Buffer, peer: Endpoint): void {
    this.#received++;
    if (this.#state !== 'closed') this.listener?.onPacket(payload, peer);
  }

  readonly #tick = (): void => {
    const now = this.#clock.now();
    const isReceiving = this.#received > this.#receivedAtTick;
    this.#cancelTick = this.#clock.after(TICK_MS, this.#tick);
    if (now - this.#refreshedAt >= this.#refreshInterval(isReceiving)) void this.refresh();
    this.peers.renewDue(now);
    this.#receivedAtTick = this.#received;
    this.#wasReceiving = isReceiving;
    this.#hasSent = false;
  };

  #refreshInterval(isReceiving: boolean): number {
    if (this.#state === 'unreachable') return 0;
    if (this.#hasSent && this.client.link.kind === 'stream') return 0;
    if (this.#wasReceiving && !isReceiving) return 0;
    const interval = this.#hasSent && !isReceiving ? PROBE_INTERVAL_MS : REFRESH_INTERVAL_MS;
    return Math.min(interval, ((this.#lifetime ?? Number.POSITIVE_INFINITY) * 1000) / 3);
  }

  #refreshed(response: StunMessage): void {
    if (this.#ended.signal.aborted) return;
    if (response.class === 'error') {
      const error = refusal(this.client.target, 'to renew the allocation', response);
      this.#lose((errorCodeOf(response) ?? 0) >= 500 ? 'unreachable' : 'gone', error);
      return;
    }
    this.#refreshedAt = this.#clock.now();
    this.#lifetime = turnAttributes(response).lifetime ?? this.#lifetime;
    if (this.#state !== 'unreachable') return;
    this.#state = 'active';
    this.listener?.onRestored();
  }

  #lose(state: 'unreachable' | 'gone', error: StunmuxError): void {
    if (this.#ended.signal.aborted) return;
    const wasActive = this.#state === 'active';
    if (state === 'gone') {
      this.failure = error;
      this.#end(state);
      this.#closing = Promise.resolve(this.client.link.close());
    } else this.#state = state;
    if (wasActive) this.listener?.onLost(error);
  }

  #end(state: 'gone' | 'closed'): void {
    this.#state = state;
    this.#cancelTick();
    this.#ended.abort();
  }
}

/** Asks the relay to free what it holds for a client, and closes the link. */
export async function release(client: TurnClient, expectsAnswer: boolean): Promise<void> {
  const { detached } = client.target.socket;
  // Once STUN is detached no answer can arrive, but the request can still leave.
  const timeout = expectsAnswer && !detached.aborted ? RELEASE_TIMEOUT_MS : 1;
  await client.requestWithin(timeout, 'Refresh', { lifetime: 0 }).catch(() => {});
  await client.link.close();
}

function tooLong(): Error {
  return invalidArgument(`a relayed packet has at most ${MAX_PAYLOAD_BYTES} bytes.`);
}
