import { withDeadline } from '../base/clock.js';
import type { StunmuxError } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';
import { StunAgent } from '../stun/agent.js';
import { AuthSession } from '../stun/auth/session.js';
import { Transactions } from '../stun/transactions.js';
import { decode } from '../wire/decode.js';
import { encode } from '../wire/encode.js';
import { methodOf, uint16At } from '../wire/header.js';
import type { StunMessage } from '../wire/message.js';
import { packetKind } from '../wire/packet-kind.js';
import { encodeChannelData } from '../wire/turn/channel-data.js';
import {
  TURN_METHODS,
  type TurnAttributes,
  type TurnMethod,
  turnAttributes,
  turnMessage,
} from '../wire/turn/messages.js';
import { noAnswer } from './errors.js';
import { openLink, type RelayLink, type RelayTarget } from './link.js';

export interface ClientListener {
  onChannelData(packet: Buffer): void;
  onData(payload: Buffer, peer: Endpoint): void;
  /** The TCP or TLS connection has ended. */
  onClose(error: StunmuxError): void;
}

/** Short, since a call waits for the first requests and its audio for the later ones. */
const RTO_MS = 100;
const MAX_TRIES = 7;

/** Speaks TURN to one relay over one link. It knows messages, and nothing of their meaning. */
export class TurnClient {
  readonly target: RelayTarget;
  readonly link: RelayLink;
  /** Set once there is an allocation. Until then, relayed packets are not ours. */
  listener: ClientListener | undefined;
  readonly #transactions: Transactions;
  readonly #agent: StunAgent;
  readonly #auth: AuthSession;

  static async open(target: RelayTarget, signal: AbortSignal): Promise<TurnClient> {
    let client: TurnClient | undefined;
    const listener = {
      onPacket: (packet: Buffer): boolean => !!client && client.#receive(packet),
      onClose(error: StunmuxError): void {
        if (client) client.#transactions.failAll(error);
        client?.listener?.onClose(error);
      },
    };
    client = new TurnClient(target, await openLink(target, listener, signal));
    return client;
  }

  private constructor(target: RelayTarget, link: RelayLink) {
    const { username, password } = target.server;
    this.target = target;
    this.link = link;
    this.#transactions = new Transactions(target.socket.platform.clock);
    this.#agent = new StunAgent(link, { transactions: this.#transactions });
    this.#auth = new AuthSession(this.#agent, {
      // The relay's challenge names the realm.
      credentials: { username, password, realm: '' },
      acceptsUnsignedErrors: true,
      fingerprint: true,
    });
  }

  /** Whether the relay has answered, and so may have acted on a request. */
  get wasChallenged(): boolean {
    return this.#auth.isSigning;
  }

  get sawBadSignature(): boolean {
    return this.#auth.sawBadSignature;
  }

  /** The final response, which may be an error. Only the signal ends the wait for it. */
  async request(
    method: TurnMethod,
    values: TurnAttributes,
    signal: AbortSignal,
  ): Promise<StunMessage> {
    const maxTries = this.link.kind === 'stream' ? 1 : MAX_TRIES;
    const { message } = await this.#auth.request(
      (auth) => turnMessage('request', method, values, auth),
      { to: this.target.to, rto: RTO_MS, maxTries, signal },
    );
    return message;
  }

  /** As `request`, but rejects with `TIMEOUT`. */
  requestWithin(
    timeout: number,
    method: TurnMethod,
    values: TurnAttributes,
    signal?: AbortSignal,
  ): Promise<StunMessage> {
    const deadline = { timeout, signal, onTimeout: () => noAnswer(this.target, timeout) };
    return withDeadline(this.target.socket.platform.clock, deadline, (scope) =>
      this.request(method, values, scope),
    );
  }

  sendOnChannel(channel: number, payload: Uint8Array, onError?: (error: Error) => void): void {
    const packet = encodeChannelData(channel, payload, this.link.kind === 'stream');
    this.link.send(packet, this.target.to, onError);
  }

  sendIndication(peer: Endpoint, data: Uint8Array): void {
    const message = turnMessage('indication', 'Send', { peer, data });
    const packet = encode(message);
    if (isTraceable(data)) this.#agent.send(message, packet, this.target.to);
    else this.link.send(packet, this.target.to);
  }

  #receive(packet: Buffer): boolean {
    const kind = packetKind(packet);
    if (kind === 'channel-data') {
      this.listener?.onChannelData(packet);
      return this.listener !== undefined;
    }
    if (kind !== 'stun') return false;
    if (this.listener && methodOf(uint16At(packet, 0)) === TURN_METHODS.Data) {
      this.#receiveIndication(packet);
      return true;
    }
    // On the attached socket, the same server may also be answering the host's Binding requests.
    if (this.link.kind === 'attached' && !this.#transactions.awaits(packet)) return false;
    this.#agent.receive(packet, this.target.to);
    return true;
  }

  #receiveIndication(packet: Buffer): void {
    const result = decode(packet);
    if (!result.ok || result.message.class !== 'indication') return;
    const { peer, data } = turnAttributes(result.message);
    if (!peer || !data || peer.port === 0) return;
    if (isTraceable(data)) this.#agent.receive(packet, this.target.to);
    this.listener?.onData(Buffer.from(data), peer);
  }
}

/** The trace shows indications that carry ICE's checks, but never those that carry media. */
function isTraceable(payload: Uint8Array): boolean {
  return packetKind(payload) === 'stun';
}
