import { isUtf8 } from 'node:buffer';
import type { Clock } from '../base/clock.js';
import { ExpiringMap } from '../base/expiring-map.js';
import { type Endpoint, formatEndpoint } from '../net/endpoint.js';
import { isClassic, type StunMessage } from '../wire/message.js';
import { text } from '../wire/values/codecs.js';
import { bindingMessage } from './binding.js';

const UFRAG_LENGTH = 16;
const QUIET_TIME_MS = 30_000;
const MAX_PEERS = 64;

/**
 * Some versions of Asterisk follow each answer with a request of their own, the halves of the user
 * name swapped, so two of them never stop. Here a peer gets one, and no more until it has been quiet.
 */
export class Reciprocator {
  readonly #recentPeers: ExpiringMap<true>;

  constructor(clock: Clock) {
    this.#recentPeers = new ExpiringMap(clock, { capacity: MAX_PEERS, lifetime: QUIET_TIME_MS });
  }

  requestAfter(message: StunMessage, from: Endpoint): StunMessage | undefined {
    const { username } = message.attributes;
    const isBindingRequest = message.class === 'request' && message.method === 'binding';
    if (!isBindingRequest || !isClassic(message) || !username || !this.#isNew(from)) {
      return undefined;
    }
    const name = message.usernameBytes ?? Buffer.from(username);
    const usernameBytes = Buffer.concat([
      name.subarray(UFRAG_LENGTH, 2 * UFRAG_LENGTH),
      name.subarray(0, UFRAG_LENGTH),
    ]);
    const swapped = text.read(usernameBytes, 0, usernameBytes.length);
    const request = bindingMessage('request', { username: swapped }, true);
    return isUtf8(usernameBytes) ? request : { ...request, usernameBytes };
  }

  #isNew(from: Endpoint): boolean {
    const peer = formatEndpoint(from);
    const isKnown = this.#recentPeers.get(peer);
    if (!isKnown && this.#recentPeers.isFull) return false;
    this.#recentPeers.set(peer, true);
    return !isKnown;
  }
}
