import type { Clock } from '../../base/clock.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { formatEndpoint } from '../../net/endpoint.js';
import type { Packet } from '../../pcap/packet-decoder.js';
import { mappedEndpoint, type StunMessage } from '../../wire/message.js';
import { TURN_METHODS } from '../../wire/turn/messages.js';
import { isPrivate, isPublic } from '../address.js';
import type { Hosts } from './hosts.js';
import type { Moment } from './sip-event.js';

const EXCHANGE_LIMITS = { capacity: 4096, lifetime: Number.POSITIVE_INFINITY };
const PENDING_LIMITS = { capacity: 4096, lifetime: 40_000 };
const ALLOCATION_LIMITS = { capacity: 4096, lifetime: 600_000 };
const MAX_KEPT_REQUESTS = 8;
/** "Try elsewhere" and "stale nonce" only ask for another request. */
const RETRY_CODES = new Set([300, 438]);

/** All the requests of one host to one server, or all the checks of one ICE session. */
export interface Exchange {
  readonly kind: 'binding' | 'ice' | 'allocate';
  readonly client: string;
  readonly server: string;
  /** The first few. */
  readonly requests: Moment[];
  requestCount: number;
  lastRequestTime: number;
  isAnswered: boolean;
  hasSucceeded: boolean;
  refusal: (Moment & { readonly code: number; readonly reason: string }) | undefined;
  /** Whether a call's findings already tell of it. */
  isReported: boolean;
}

/** Matches STUN, ICE and TURN requests with their responses. */
export class StunLog {
  readonly #exchanges: ExpiringMap<Exchange>;
  /** By transaction ID, since RFC 5780 answers from other addresses. */
  readonly #pending: ExpiringMap<{ exchange: Exchange; isSigned: boolean }>;
  /** By client. One that succeeded stays, as a client may race several transports. */
  readonly #allocations: ExpiringMap<Exchange>;
  readonly #hosts: Hosts;

  constructor(clock: Pick<Clock, 'now'>, hosts: Hosts) {
    this.#exchanges = new ExpiringMap(clock, EXCHANGE_LIMITS);
    this.#pending = new ExpiringMap(clock, PENDING_LIMITS);
    this.#allocations = new ExpiringMap(clock, ALLOCATION_LIMITS);
    this.#hosts = hosts;
  }

  get exchanges(): Exchange[] {
    return this.#exchanges.values();
  }

  iceChecks(ufrags: readonly string[]): Exchange | undefined {
    return this.#exchanges.get(iceKey(ufrags));
  }

  lastAllocationOf(host: string): Exchange | undefined {
    return this.#allocations.get(host);
  }

  add(packet: Packet, message: StunMessage): void {
    if (message.class === 'request') this.#addRequest(packet, message);
    else if (message.class !== 'indication') this.#addResponse(packet, message);
  }

  /** For a response that the snap length has cut. */
  addUnreadResponse(transactionId: string, isSuccess: boolean): void {
    const exchange = this.#pending.get(transactionId)?.exchange;
    if (!exchange) return;
    exchange.isAnswered = true;
    exchange.hasSucceeded ||= isSuccess;
  }

  #addRequest(packet: Packet, message: StunMessage): void {
    const kind = kindOf(message);
    if (!kind) return;
    const { username } = message.attributes;
    const client = packet.source;
    // A router's capture has each request twice, before and after its NAT.
    const original = this.#pending.get(message.transactionId)?.exchange;
    if (original && original.kind !== 'ice' && original.client !== client) return;
    const server = formatEndpoint({ address: packet.destination, port: packet.destinationPort });
    const key = kind === 'ice' ? iceKey(username?.split(':') ?? []) : `${kind} ${client} ${server}`;
    const exchange = this.#exchanges.get(key) ?? newExchange(kind, client, server);
    this.#exchanges.set(key, exchange);
    this.#pending.set(message.transactionId, { exchange, isSigned: username !== undefined });
    if (kind === 'allocate' && !this.#allocations.get(client)?.hasSucceeded) {
      this.#allocations.set(client, exchange);
    }
    exchange.requestCount++;
    exchange.lastRequestTime = packet.time;
    if (exchange.requests.length < MAX_KEPT_REQUESTS) {
      exchange.requests.push({ packet: packet.number, time: packet.time });
    }
  }

  #addResponse({ number: packet, time, source, destination }: Packet, message: StunMessage): void {
    const address = mappedEndpoint(message)?.address;
    const pending = this.#pending.get(message.transactionId);
    if (!pending) return;
    const { exchange, isSigned } = pending;
    exchange.isAnswered = true;
    exchange.hasSucceeded ||= message.class === 'success';
    const { code, reason = '' } = message.attributes.errorCode ?? {};
    if (code && !RETRY_CODES.has(code) && (code !== 401 || isSigned)) {
      exchange.refusal = { packet, time, code, reason };
    }
    // A check may have gone through a relay, whose address it then reports.
    if (exchange.kind === 'ice' || !address || !isPublic(address)) return;
    if (isPrivate(destination) && isPublic(source)) {
      this.#hosts.addSighting(destination, { address, how: 'STUN', packet, time });
    }
  }
}

function kindOf({ method, attributes }: StunMessage): Exchange['kind'] | undefined {
  if (method === TURN_METHODS.Allocate) return 'allocate';
  if (method !== 'binding') return undefined;
  if (attributes.priority !== undefined) return 'ice';
  // Signed without a realm, it is some other protocol's check between two peers.
  if (attributes.messageIntegrity && !attributes.realm) return undefined;
  // A NAT check expects some of these to go unanswered.
  const { changeRequest, responsePort } = attributes;
  return changeRequest?.address || changeRequest?.port || responsePort ? undefined : 'binding';
}

function iceKey(ufrags: readonly string[]): string {
  return `ice ${ufrags.toSorted().join(':')}`;
}

function newExchange(kind: Exchange['kind'], client: string, server: string): Exchange {
  return {
    kind,
    client,
    server,
    requests: [],
    requestCount: 0,
    lastRequestTime: 0,
    isAnswered: false,
    hasSucceeded: false,
    refusal: undefined,
    isReported: false,
  };
}
