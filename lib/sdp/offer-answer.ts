import { type Codec, codecsToOffer, withOurParameters } from './codecs.js';
import { directionOf, receives, sends } from './direction.js';
import { DescriptionWriter, type OwnTransport } from './own-description.js';
import type { PeerDescription } from './peer-description.js';
import type { MediaDirection } from './read.js';

export type Role = 'offer' | 'answer';

interface Local<Transport> {
  readonly transport: Transport | undefined;
  readonly onHold: boolean;
}

type State<Transport> =
  | { readonly name: 'stable' | 'have-remote-offer' }
  /** `previous` holds again if the offer is refused. Early answers leave us in this state. */
  | { readonly name: 'have-local-offer'; readonly previous: Local<Transport> };

/** One call's offers and answers (RFC 3264), and the codecs and direction that they agree on. */
export class OfferAnswer<Transport extends OwnTransport> {
  /** What our last description said. */
  local: Local<Transport> = { transport: undefined, onHold: false };
  remote: PeerDescription | undefined;
  readonly #ours: readonly Codec[];
  readonly #writer = new DescriptionWriter();
  #state: State<Transport> = { name: 'stable' };

  constructor(ours: readonly Codec[]) {
    this.#ours = ours;
  }

  get state(): State<Transport>['name'] {
    return this.#state.name;
  }

  get codecs(): readonly Codec[] {
    return this.remote?.codecs ?? [];
  }

  get direction(): MediaDirection {
    const theirs = this.remote?.direction ?? 'inactive';
    return directionOf(receives(theirs), sends(theirs) && !this.local.onHold);
  }

  /** Takes the peer's description, and says what it was. */
  accept(remote: PeerDescription, isFinal: boolean): Role {
    const role = this.state === 'have-local-offer' ? 'answer' : 'offer';
    this.remote = remote;
    if (isFinal) this.#state = { name: role === 'answer' ? 'stable' : 'have-remote-offer' };
    return role;
  }

  describe(role: Role, transport: Transport, onHold: boolean): string {
    const isOffer = role === 'offer';
    this.#state = isOffer ? { name: 'have-local-offer', previous: this.local } : { name: 'stable' };
    this.local = { transport, onHold };
    const terms = {
      codecs: (isOffer ? codecsToOffer : withOurParameters)(this.#ours, this.codecs),
      direction: isOffer ? directionOf(true, !onHold) : this.direction,
      rtcpMux: this.remote?.audio.rtcpMux ?? isOffer,
    };
    return this.#writer.write({ ...transport, ...terms }, this.remote);
  }

  withdrawOffer(): void {
    if (this.#state.name !== 'have-local-offer') return;
    this.local = this.#state.previous;
    this.#state = { name: 'stable' };
  }
}
