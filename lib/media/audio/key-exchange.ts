import type { Logger } from '../../base/logger.js';
import {
  type CryptoAttribute,
  isCryptoAttribute,
  readCryptoAttributes,
  writeCryptoAttribute,
} from '../../rtp/srtp/crypto-attribute.js';
import { MasterKey, SRTP_SUITES } from '../../rtp/srtp/master-key.js';
import { SrtpSession } from '../../rtp/srtp/session.js';
import type { Role } from '../../sdp/offer-answer.js';
import type { OwnTransport } from '../../sdp/own-description.js';
import { unlessPlainRtp } from '../../sdp/peer-description.js';
import type { SdpStream } from '../../sdp/read.js';

export const SRTP_MODES = ['off', 'optional', 'required'] as const;
export type SrtpMode = (typeof SRTP_MODES)[number];

export interface KeyExchangeOptions {
  readonly mode: SrtpMode;
  readonly logger: Logger | undefined;
  readonly isSignallingSecure: (() => boolean) | undefined;
}

const SECURE = ['RTP/SAVP', 'RTP/SAVPF'];

type State =
  /** No description of the peer's has come. */
  | { readonly name: 'undecided' | 'plain' }
  | { readonly name: 'encrypted'; readonly own: CryptoAttribute; readonly peer: MasterKey };

/** Agrees on SRTP keys in the SDP (RFC 4568; RFC 8643 for `optional`), and applies them. */
export class KeyExchange {
  readonly #options: KeyExchangeOptions;
  readonly #srtp = new SrtpSession();
  #state: State;
  /** The keys in our last description. */
  #said: readonly CryptoAttribute[] = [];
  #hasWarned = false;

  constructor(options: KeyExchangeOptions) {
    this.#options = options;
    this.#state = { name: options.mode === 'off' ? 'plain' : 'undecided' };
  }

  get isEncrypted(): boolean {
    return this.#state.name === 'encrypted';
  }

  /** Why we cannot take a stream, to follow "the peer's SDP". It never quotes a key. */
  faultOf(stream: SdpStream, role: Role): string | undefined {
    const { mode } = this.#options;
    const hasKeys = stream.attributes.some(isCryptoAttribute);
    const isPlain = !unlessPlainRtp(stream);
    if (isPlain && mode !== 'required') {
      const isEncryptedAnswer = role === 'answer' && hasKeys && this.#said.length > 0;
      if (!isEncryptedAnswer) return undefined;
    }
    if (!isPlain && !SECURE.includes(stream.protocol)) {
      return 'has no audio over RTP/AVP or RTP/SAVP. DTLS-SRTP is not supported: choose SDES there, or no encryption';
    }
    if (mode === 'off') {
      return 'has no audio over plain RTP/AVP. Turn its encryption off, or set srtp to "optional" here';
    }
    if (this.#choose(stream, role)) return undefined;
    if (hasKeys) return `has no SRTP key that we can use. Turn on ${SRTP_SUITES[0]} there`;
    return isPlain
      ? 'has no SRTP key, and srtp is "required". Turn on SRTP with SDES there'
      : 'asks for SRTP without a key. DTLS-SRTP is not supported: choose SDES there';
  }

  /** Takes a stream that has no fault. */
  accept(stream: SdpStream, role: Role): void {
    const chosen = this.#options.mode === 'off' ? undefined : this.#choose(stream, role);
    if (!chosen) {
      if (this.isEncrypted) this.#options.logger?.warn({}, 'the peer has turned encryption off');
      this.#state = { name: 'plain' };
      return;
    }
    const key = this.#ownKeyFor(chosen.key, role);
    this.#state = { name: 'encrypted', own: { tag: chosen.tag, key }, peer: chosen.key };
    this.#srtp.sendWith(key);
    this.#srtp.receiveWith(chosen.key);
  }

  /** Adds our keys to a description. Only the first offer has a choice of them. */
  describe(transport: OwnTransport): OwnTransport {
    const state = this.#state;
    const isFirstOffer = state.name === 'undecided';
    if (!isFirstOffer) this.#said = state.name === 'encrypted' ? [state.own] : [];
    else
      this.#said = SRTP_SUITES.map((suite, at) => ({ tag: at + 1, key: MasterKey.random(suite) }));
    if (this.#said.length === 0) return transport;
    this.#warnOfPlainSignalling();
    return {
      ...transport,
      protocol: isFirstOffer && this.#options.mode === 'required' ? 'RTP/SAVP' : undefined,
      attributes: [...(transport.attributes ?? []), ...this.#said.map(writeCryptoAttribute)],
    };
  }

  /** The packet as it goes on the wire, or nothing if it must not be sent. */
  protect(packet: Buffer): Buffer | undefined {
    return this.#state.name === 'plain' ? packet : this.#srtp.protect(packet);
  }

  /** The packet as the peer wrote it, or nothing if it may be someone else's. */
  unprotect(packet: Buffer): Buffer | undefined {
    return this.#state.name === 'plain' ? packet : this.#srtp.unprotect(packet);
  }

  #choose({ attributes }: SdpStream, role: Role): CryptoAttribute | undefined {
    // Our own key, reflected, would let our packets pass for the peer's.
    const usable = readCryptoAttributes(attributes).filter(
      ({ key }) =>
        !this.#said.some((own) => own.key.equals(key)) &&
        (role === 'offer' || this.#said.some((own) => own.key.suite === key.suite)),
    );
    const state = this.#state;
    return (
      usable.find(({ key }) => state.name === 'encrypted' && key.equals(state.peer)) ?? usable[0]
    );
  }

  /**
   * An offer with a new key may come from a new party, and gets a new key of ours. Otherwise ours
   * stays, as some peers, such as baresip 1.0, never read a second one.
   */
  #ownKeyFor(peer: MasterKey, role: Role): MasterKey {
    const state = this.#state;
    const kept =
      role === 'answer'
        ? this.#said.find(({ key }) => key.suite === peer.suite)
        : state.name === 'encrypted' && peer.equals(state.peer) && state.own;
    return kept ? kept.key : MasterKey.random(peer.suite);
  }

  #warnOfPlainSignalling(): void {
    if (this.#hasWarned || this.#options.isSignallingSecure?.() !== false) return;
    this.#hasWarned = true;
    this.#options.logger?.warn(
      {},
      'the SRTP keys go over plain SIP, where anyone on the way can read them. Set transport to "tls".',
    );
  }
}
