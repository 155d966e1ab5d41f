import { EventEmitter } from 'node:events';
import {
  type Endpoint,
  formatEndpoint,
  type MediaDirection,
  sameEndpoint,
} from '../../../lib/index.js';
import { Latch, payloadTypeOf } from '../../../lib/rtp/latch.js';
import { packetKind } from '../../../lib/wire/packet-kind.js';
import { type Codec, codecsToOffer, withOurParameters } from './codecs.js';
import type { Advertised, Media, MediaEvents } from './media.js';
import type { NatWatch } from './nat-watch.js';
import { DescriptionWriter } from './own-description.js';
import {
  directionOf,
  type PeerDescription,
  readPeerDescription,
  receives,
  sends,
} from './peer-description.js';
import { SocketPair } from './socket-pair.js';

export interface StreamOptions {
  readonly nat: NatWatch;
  readonly codecs: readonly Codec[];
  /** The address of ours that the peer at this address reaches without the NAT, if any. */
  readonly directAddressFor: (peer: string) => string | undefined;
  /** The address that we dialled, which is all that a first offer knows of the peer. */
  readonly dialled: string | undefined;
  /** Called when `isStale` may have changed. */
  readonly onChange: () => void;
}

interface Said {
  readonly advertised: Advertised | undefined;
  readonly onHold: boolean;
}

/** One call's audio: its offers and answers, and the packets between the host and the peer. */
export class AudioStream extends EventEmitter<MediaEvents> implements Media {
  readonly packets = { sent: 0, received: 0, ignored: 0 };
  /** Why the peer's last description was refused, which sip.js tells only its log. */
  refusal: string | undefined;
  readonly #options: StreamOptions;
  readonly #sockets: SocketPair;
  readonly #latch = new Latch();
  readonly #writer = new DescriptionWriter();
  #remote: PeerDescription | undefined;
  #said: Said = { advertised: undefined, onHold: false };
  /** What holds again if the offer that is out gets refused. */
  #beforeOffer: Said | undefined;
  #announced: Advertised | undefined;

  constructor(options: StreamOptions) {
    super();
    this.#options = options;
    this.#sockets = new SocketPair(
      options.nat,
      (...args) => this.#receive(...args),
      () => {
        this.#reviewVerdict();
        options.onChange();
      },
    );
    if (options.dialled) this.#sockets.useDirectAddress(options.directAddressFor(options.dialled));
  }

  get advertised(): Advertised | undefined {
    return this.#said.advertised;
  }

  get peer(): Endpoint | undefined {
    return this.#latch.rtp;
  }

  get codecs(): readonly Codec[] {
    return this.#remote?.codecs ?? [];
  }

  get direction(): MediaDirection {
    const theirs = this.#remote?.direction ?? 'inactive';
    return directionOf(receives(theirs), sends(theirs) && !this.#said.onHold);
  }

  get hasPeerDescription(): boolean {
    return this.#remote !== undefined;
  }

  /** Whether the peer was told other endpoints than it would be told now. */
  get isStale(): boolean {
    const [told, best] = [this.#said.advertised, this.#sockets.best];
    return !!told && !!best && !this.#sockets.isSettling && hasMoved(told, best);
  }

  send(rtp: Uint8Array): boolean {
    const sent = sends(this.direction) && this.#sockets.send('rtp', rtp);
    if (sent) this.packets.sent += 1;
    return sent;
  }

  sendRtcp(rtcp: Uint8Array): boolean {
    return this.#sockets.send(this.#remote?.audio.rtcpMux ? 'rtp' : 'rtcp', rtcp);
  }

  /** Throws `INVALID_SDP` for a description that `accept` would refuse. */
  read(sdp: string): PeerDescription {
    const { nat, codecs } = this.#options;
    try {
      return readPeerDescription(sdp, codecs, nat.settings.family);
    } catch (error) {
      this.refusal = (error as Error).message;
      nat.settings.logger?.warn({ reason: this.refusal }, "refused the peer's SDP");
      throw error;
    }
  }

  /** Takes the peer's offer or answer. One that is refused changes nothing. */
  async accept(sdp: string, { isFinal = true } = {}): Promise<void> {
    const remote = this.read(sdp);
    const isAnswer = this.#beforeOffer !== undefined;
    if (isFinal) this.#beforeOffer = undefined;
    this.#remote = remote;
    if (remote.rtp) {
      this.#latch.expect(remote.rtp, remote.rtcp, performance.now());
      this.#sockets.useDirectAddress(this.#options.directAddressFor(remote.rtp.address));
    }
    // Another fork may yet answer without rtcp-mux, so early media closes no socket.
    await this.#sockets.open({ rtcp: !remote.audio.rtcpMux || !isFinal });
    this.#sockets.aimAt(this.#latch);
    if (isAnswer) this.emit('negotiate');
  }

  async describe(role: 'offer' | 'answer', onHold: boolean): Promise<string> {
    if (!this.#remote) await this.#sockets.open({ rtcp: true });
    const advertised = await this.#sockets.settle();
    const [before, ours] = [this.#said, this.#options.codecs];
    this.#said = { advertised, onHold };
    this.#beforeOffer = role === 'offer' ? before : undefined;
    const terms =
      role === 'offer'
        ? {
            codecs: codecsToOffer(ours, this.codecs),
            direction: directionOf(true, !onHold),
            rtcpMux: this.#remote?.audio.rtcpMux ?? true,
          }
        : {
            codecs: withOurParameters(ours, this.codecs),
            direction: this.direction,
            rtcpMux: this.#remote?.audio.rtcpMux ?? false,
          };
    const sdp = this.#writer.write({ ...advertised, ...terms }, this.#remote);
    this.#announce(advertised);
    if (role === 'answer') this.emit('negotiate');
    return sdp;
  }

  withdrawOffer(): void {
    this.#said = this.#beforeOffer ?? this.#said;
    this.#beforeOffer = undefined;
  }

  close(): Promise<void> {
    return this.#sockets.close();
  }

  #announce(advertised: Advertised): void {
    const { rtp, via, warning } = advertised;
    const last = this.#announced;
    if (last?.via === via && !hasMoved(last, advertised)) return;
    this.#announced = advertised;
    const { logger } = this.#options.nat.settings;
    const fields = { rtp: formatEndpoint(rtp), via };
    if (warning) logger?.warn(fields, warning);
    else logger?.info(fields, 'advertising media');
    this.emit('advertise', advertised);
  }

  /** A late NAT check may leave the endpoints as they are, and yet show them to be a risk. */
  #reviewVerdict(): void {
    const [told, best] = [this.#said.advertised, this.#sockets.best];
    if (!told || !best || told.via === best.via || this.#sockets.isSettling) return;
    if (hasMoved(told, best) || this.#options.nat.isBusy) return;
    this.#said = { ...this.#said, advertised: best };
    this.#announce(best);
  }

  #receive(packet: Buffer, from: Endpoint, socket: 'rtp' | 'rtcp'): void {
    const kind = packetKind(packet);
    if (kind === 'rtcp' && this.#latch.admitRtcp(packet, from)) {
      this.#sockets.aimAt(this.#latch);
      this.emit('rtcp', packet, from);
      return;
    }
    const isOurs = socket === 'rtp' && kind === 'rtp' && this.#mayCome(packet, from);
    const admitted = isOurs ? this.#latch.admit(packet, from, performance.now()) : [];
    this.#sockets.aimAt(this.#latch);
    const delivered = this.#said.onHold ? [] : admitted;
    // A passed probation takes back the packets that were counted as ignored during it.
    this.packets.ignored += 1 - delivered.length;
    this.packets.received += delivered.length;
    for (const each of delivered) this.emit('rtp', each, from);
  }

  /** A stranger must at least speak a codec of this call. The peer may send what it likes. */
  #mayCome(packet: Buffer, from: Endpoint): boolean {
    if (this.peer && sameEndpoint(this.peer, from)) return true;
    const type = payloadTypeOf(packet);
    return [...this.codecs, ...this.#options.codecs].some((codec) => codec.payloadType === type);
  }
}

/** An RTCP socket that rtcp-mux has made needless is no news to the peer. */
function hasMoved(told: Advertised, { rtp, rtcp }: Advertised): boolean {
  const hasRtcpMoved = rtcp !== undefined && !(told.rtcp && sameEndpoint(told.rtcp, rtcp));
  return hasRtcpMoved || !sameEndpoint(told.rtp, rtp);
}
