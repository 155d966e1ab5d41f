import { type Codec, codecsToOffer, encodingOf, withOurParameters } from './codecs.js';
import { directionOf, receives, sends } from './direction.js';
import { DescriptionWriter, type OwnTransport } from './own-description.js';
import type { PeerDescription } from './peer-description.js';
import type { MediaDirection } from './read.js';

export type Role = 'offer' | 'answer';

/** What our last description said. */
interface Local {
  readonly codecs: readonly Codec[];
  readonly onHold: boolean;
}

type State =
  | { readonly name: 'stable' | 'have-remote-offer' }
  /** `previous` holds again if the offer is refused. Early answers leave us in this state. */
  | { readonly name: 'have-local-offer'; readonly previous: Local };

/** One call's offers and answers (RFC 3264), and the codecs and direction that they agree on. */
export class OfferAnswer {
  remote: PeerDescription | undefined;
  readonly #ours: readonly Codec[];
  readonly #writer = new DescriptionWriter();
  #local: Local = { codecs: [], onHold: false };
  #state: State = { name: 'stable' };

  constructor(ours: readonly Codec[]) {
    this.#ours = ours;
  }

  get state(): State['name'] {
    return this.#state.name;
  }

  get onHold(): boolean {
    return this.#local.onHold;
  }

  /** With the peer's numbers, which we send with. */
  get codecs(): readonly Codec[] {
    return this.remote?.codecs ?? [];
  }

  /** The same codecs with the numbers of our own description, which the peer sends with. */
  get receiveCodecs(): readonly Codec[] {
    const said = this.#local.codecs;
    return this.codecs.map((codec) => {
      const alike = said.filter((own) => encodingOf(own) === encodingOf(codec));
      return alike.find((own) => own.payloadType === codec.payloadType) ?? alike[0] ?? codec;
    });
  }

  get direction(): MediaDirection {
    const theirs = this.remote?.direction ?? 'inactive';
    return directionOf(receives(theirs), sends(theirs) && !this.onHold);
  }

  /** What an incoming packet carries. Some peers send with their own numbers, against §5.1. */
  codecOf(payloadType: number): Codec | undefined {
    const has = (codec: Codec): boolean => codec.payloadType === payloadType;
    return this.#local.codecs.find(has) ?? this.codecs.find(has);
  }

  accept(role: Role, remote: PeerDescription, isFinal: boolean): void {
    this.remote = remote;
    if (isFinal) this.#state = { name: role === 'answer' ? 'stable' : 'have-remote-offer' };
  }

  describe(role: Role, transport: OwnTransport, onHold: boolean): string {
    const isOffer = role === 'offer';
    const codecs = isOffer
      ? codecsToOffer(this.#ours, this.receiveCodecs)
      : withOurParameters(this.#ours, this.codecs);
    this.#state = isOffer
      ? { name: 'have-local-offer', previous: this.#local }
      : { name: 'stable' };
    this.#local = { codecs, onHold };
    const direction = isOffer ? directionOf(true, !onHold) : this.direction;
    const rtcpMux = this.remote?.audio.rtcpMux ?? isOffer;
    return this.#writer.write({ ...transport, codecs, direction, rtcpMux }, this.remote);
  }

  /** Says whether an offer was out. */
  withdrawOffer(): boolean {
    if (this.#state.name !== 'have-local-offer') return false;
    this.#local = this.#state.previous;
    this.#state = { name: 'stable' };
    return true;
  }
}
