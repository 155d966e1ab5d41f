import { type Clock, withDeadline } from '../base/clock.js';
import { StunmuxError } from '../base/errors.js';
import type { Endpoint } from '../net/endpoint.js';
import { StunAgent } from '../stun/agent.js';
import { bindingMessage } from '../stun/binding.js';
import { type Answer, Responder } from '../stun/responder.js';
import type { SharedPath } from '../stun/shared-path.js';
import { type Incoming, Transactions } from '../stun/transactions.js';
import type { Attributes } from '../wire/attributes.js';
import { verifyIntegrity } from '../wire/auth/integrity.js';
import { decode } from '../wire/decode.js';
import { encode } from '../wire/encode.js';
import { isStun } from '../wire/header.js';
import type { StunMessage } from '../wire/message.js';
import type { Role } from './role.js';

/** A peer's check that had the right password. */
export interface ReceivedCheck {
  readonly path: SharedPath;
  readonly from: Endpoint;
  readonly localUfrag: string;
  readonly remoteUfrag: string;
  readonly priority: number;
  readonly nominates: boolean;
}

export interface PortOwner {
  readonly clock: Clock;
  readonly role: Role;
  /** The password that goes with a ufrag of ours. */
  passwordOf(ufrag: string): string | undefined;
  onCheck(check: ReceivedCheck): void;
}

export interface OutgoingCheck {
  readonly to: Endpoint;
  readonly attributes: Attributes;
  /** The peer's. */
  readonly password: string;
  readonly rto: number;
  readonly timeout: number;
  readonly signal: AbortSignal;
}

const MAX_TRIES = 7;
const NO_ANSWER = new StunmuxError('TIMEOUT', 'no answer to the connectivity check.');

/** Sends and answers connectivity checks on one socket or relay. All else there passes by. */
export class IcePort {
  /** For the trace. A relay's changes with its allocation. */
  local: Endpoint | undefined;
  readonly close: () => void;
  readonly #path: SharedPath;
  readonly #owner: PortOwner;
  readonly #transactions: Transactions;
  readonly #responder: Responder;
  readonly #agent: StunAgent;
  #accepted: ReceivedCheck | undefined;

  constructor(path: SharedPath, owner: PortOwner) {
    this.#path = path;
    this.#owner = owner;
    this.#transactions = new Transactions(owner.clock);
    const getPassword = (username: string): string | undefined =>
      username.includes(':') ? owner.passwordOf(ufragsIn(username).localUfrag) : undefined;
    this.#responder = new Responder({ getPassword }, owner.clock);
    this.#agent = new StunAgent(this, {
      transactions: this.#transactions,
      responder: { answer: (request, packet, from) => this.#answer(request, packet, from) },
    });
    this.close = path.claim((packet, from) => isStun(packet) && this.#receive(packet, from));
  }

  send(packet: Uint8Array, to: Endpoint, onError?: (error: Error) => void): void {
    this.#path.send(packet, to, onError);
  }

  /** The peer's signed response; none if there is none in time, or the signal aborts. */
  async check(check: OutgoingCheck): Promise<StunMessage | undefined> {
    const { to, attributes, password, rto, timeout } = check;
    const request = bindingMessage('request', attributes);
    const credentials = { password };
    // An unsigned refusal proves nothing, and the peer may only be a moment behind with a restart.
    const verify = ({ packet }: Incoming): string | undefined =>
      verifyIntegrity(packet, credentials) ? undefined : 'MESSAGE-INTEGRITY is missing or wrong';
    const deadline = { timeout, signal: check.signal, onTimeout: () => NO_ANSWER };
    const reply = await withDeadline(this.#owner.clock, deadline, (signal) =>
      this.#agent.transact(
        { request, to, rto, maxTries: MAX_TRIES, signal, verify },
        { credentials, fingerprint: true },
      ),
    ).catch(() => undefined);
    return reply?.message;
  }

  #receive(packet: Buffer, from: Endpoint): boolean {
    if (!this.#transactions.awaits(packet) && !isCheck(packet)) return false;
    this.#agent.receive(packet, from);
    // After the answer has left, so that the peer has it before our own check arrives.
    const accepted = this.#accepted;
    this.#accepted = undefined;
    if (accepted) this.#owner.onCheck(accepted);
    return true;
  }

  #answer(request: StunMessage, packet: Uint8Array, from: Endpoint): Answer {
    const answer = this.#responder.answer(request, packet, from);
    if (answer.message.class !== 'success') return answer;
    const { username = '', priority = 0, useCandidate = false } = request.attributes;
    const ufrags = ufragsIn(username);
    if (this.#owner.role.settle(request.attributes)) {
      this.#accepted = { path: this.#path, from, ...ufrags, priority, nominates: useCandidate };
      return answer;
    }
    const errorCode = { code: 487, reason: 'Role Conflict' };
    const message: StunMessage = { ...answer.message, class: 'error', attributes: { errorCode } };
    const credentials = { password: this.#owner.passwordOf(ufrags.localUfrag) ?? '' };
    return { ...answer, message, packet: encode(message, { credentials, fingerprint: true }) };
  }
}

/** Other Binding requests, such as a peer's keep-alive without ICE, are the attachment's. */
function isCheck(packet: Buffer): boolean {
  const result = decode(packet);
  if (!result.ok || result.message.class !== 'request') return false;
  const { priority, username } = result.message.attributes;
  return priority !== undefined || !!username?.includes(':');
}

function ufragsIn(username: string): Pick<ReceivedCheck, 'localUfrag' | 'remoteUfrag'> {
  const [localUfrag = '', remoteUfrag = ''] = username.split(':', 2);
  return { localUfrag, remoteUfrag };
}
