import { onAbort } from '../base/abort.js';
import { invalidArgument } from '../base/errors.js';
import { SerialQueue } from '../base/serial-queue.js';
import { addressClass } from '../net/address.js';
import { invalidSdp } from '../sdp/document.js';
import { type Attachment, socketOf } from '../stun/attachment.js';
import type { Media } from './media.js';
import type { NatMonitor } from './nat-monitor.js';
import { type AcceptOptions, MediaSession } from './session.js';

export interface DescriptionOptions {
  /** Asks the peer not to send. Left out, it stays as it was. */
  readonly hold?: boolean | undefined;
}

interface EarlyOption {
  /** For early media, as in a 183: the next answer replaces this one. */
  readonly early?: boolean | undefined;
}

/** One call's media, for a host that carries the SDP itself. */
export interface OpenMedia extends Media {
  /** STUN on its sockets, as `createAdmin` takes them. */
  readonly attachments: Attachment[];
  /** The first offer or a later one. Follow it with `accept` or `withdrawOffer`. */
  offer(options?: DescriptionOptions): Promise<string>;
  /** Rejects with `INVALID_SDP`, and then nothing has changed. */
  answer(offer: string, options?: DescriptionOptions): Promise<string>;
  /** Takes the answer to our offer. */
  accept(answer: string, options?: EarlyOption): Promise<void>;
  /** Says that the peer has refused our offer, so that all is as it was before. */
  withdrawOffer(): void;
  /** Leaves no socket, timer, mapping or allocation. Safe to call twice. */
  close(): Promise<void>;
}

/** What has become of our latest offer. */
type OfferState = 'none' | 'unanswered' | 'early' | 'answered';

/** A session whose host carries the SDP, and so has to be kept to the order of offer and answer. */
export class StandaloneMedia extends MediaSession implements OpenMedia {
  readonly #nat: NatMonitor;
  /** Each description waits for endpoints, and the peer's offer may come meanwhile. */
  readonly #descriptions = new SerialQueue();
  #offer: OfferState = 'none';
  #hasAskedForOffer = false;
  #cancelAsking: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(nat: NatMonitor, borrowed: Attachment | undefined) {
    super({ nat, borrowed, dialled: loopbackPeer(nat), onChange: () => this.#onChange() });
    this.#nat = nat;
    this.on('timeout', () => void this.close());
    if (borrowed) onAbort(socketOf(borrowed).detached, () => void this.close());
  }

  get attachments(): Attachment[] {
    return [...this.#nat.attachments];
  }

  offer(options: DescriptionOptions = {}): Promise<string> {
    return this.#descriptions.run(async () => {
      const { hold = this.isOnHold } = options;
      if (this.#offer === 'unanswered') this.withdrawOffer();
      const sdp = await this.describe('offer', hold);
      this.#offer = 'unanswered';
      return sdp;
    });
  }

  answer(offer: string, { hold }: DescriptionOptions = {}): Promise<string> {
    return this.#descriptions.run(async () => {
      if (!offer) throw invalidSdp('there is no offer. For an INVITE without SDP, call offer.');
      // Two offers have crossed. The host lets the peer's win, unless that is refused.
      if (this.#offer === 'unanswered') await this.screen(offer);
      if (this.#offer === 'unanswered') this.withdrawOffer();
      await super.accept(offer, { role: 'offer' });
      // After an UPDATE in an early dialog, the INVITE's final answer is still to come.
      if (this.#offer !== 'early') this.#offer = 'none';
      return this.describe('answer', hold ?? this.isOnHold);
    });
  }

  override async accept(answer: string, options: AcceptOptions & EarlyOption = {}): Promise<void> {
    const { early } = options;
    if (this.#offer === 'none') {
      throw invalidArgument("no offer waits for an answer. For the peer's offer, call answer.");
    }
    // A 183 that the 200 has overtaken, or that comes from a fork which has lost.
    if (early && this.#offer === 'answered') return;
    this.#hasAskedForOffer = false;
    const before = this.#offer;
    this.#offer = early ? 'early' : 'answered';
    await super.accept(answer, { role: 'answer', isFinal: !early }).catch((error: unknown) => {
      if (!this.isStable) this.#offer = before;
      throw error;
    });
  }

  override withdrawOffer(): void {
    if (!this.isStable) this.#offer = 'none';
    super.withdrawOffer();
  }

  override close(): Promise<void> {
    this.#cancelAsking?.();
    this.#closing ??= super.close().then(() => this.#nat.close());
    return this.#closing;
  }

  /** Waits a turn, so that the host has its answer in hand before it is asked for an offer. */
  #onChange(): void {
    this.#cancelAsking?.();
    this.#cancelAsking = this.#nat.clock.after(0, () => this.#askForOffer());
  }

  /** Once, until the peer knows where we are again. A refused offer is not asked for anew. */
  #askForOffer(): void {
    if (!this.isStable) return;
    const wasAsked = this.#hasAskedForOffer;
    this.#hasAskedForOffer = this.isStale;
    if (this.#hasAskedForOffer && !wasAsked) this.emit('negotiationneeded');
  }
}

/** Sockets on loopback with no server named have their peer on this host, and need no way out. */
function loopbackPeer({ settings }: NatMonitor): string | undefined {
  const { bindAddress, stunServers, hasRelay, publicAddress } = settings;
  if (stunServers.length > 0 || hasRelay || publicAddress || !bindAddress) return undefined;
  return addressClass(bindAddress) === 'loopback' ? bindAddress : undefined;
}
