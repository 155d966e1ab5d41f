import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type Attachment, attach, type Endpoint, StunmuxError } from 'stunmux';
import { frameOf, rtpPacket } from './rtp.js';

export const emptyTally = () => ({
  /** RTP that the kernel handed to the socket. */
  arrived: 0,
  /** RTP that the product handed on. */
  delivered: 0,
  reordered: 0,
  altered: 0,
  lookUps: 0,
  answered: 0,
  timedOut: 0,
  aborted: 0,
  wrongAnswers: 0,
  reattached: 0,
});

export type Tally = ReturnType<typeof emptyTally>;

/**
 * One call's socket. A bare listener beside the attachment notes what the kernel delivers, so a
 * packet that it saw and the product did not hand on, in the same order, is the product's fault.
 */
export class Stream {
  readonly socket = createSocket('udp4');
  readonly #number: number;
  readonly #tally: Tally;
  readonly #awaited: number[] = [];
  /** Every other stream has its own receive loop, and calls `handle`. */
  readonly #hasOwnLoop: boolean;
  #stun: Attachment;

  static async open(number: number, tally: Tally) {
    const stream = new Stream(number, tally);
    await once(stream.socket.bind(0, '127.0.0.1'), 'listening');
    return stream;
  }

  private constructor(number: number, tally: Tally) {
    this.#number = number;
    this.#tally = tally;
    this.#hasOwnLoop = number % 2 === 1;
    this.socket.on('message', (packet, from) => {
      this.#noteArrival(packet);
      if (this.#hasOwnLoop && !this.#stun.handle(packet, from)) this.#play(packet);
    });
    this.#stun = this.#attach();
  }

  keepAlive(server: Endpoint) {
    this.#stun.keepAlive(server).on('change', (mapped) => this.#check(mapped));
  }

  /** As between two calls on one socket. Requests under way end with `CLOSED`. */
  reattach(server: Endpoint) {
    this.#stun.detach();
    this.#stun = this.#attach();
    this.keepAlive(server);
    this.#tally.reattached++;
  }

  async lookUp(servers: Endpoint[], options: { timeout?: number; signal?: AbortSignal } = {}) {
    this.#tally.lookUps++;
    try {
      this.#check((await this.#stun.request(servers, options)).mapped);
      this.#tally.answered++;
    } catch (error) {
      const code = error instanceof StunmuxError ? error.code : undefined;
      if (code === 'TIMEOUT') this.#tally.timedOut++;
      else if (code === 'ABORTED' || code === 'CLOSED') this.#tally.aborted++;
      else throw error;
    }
  }

  #attach() {
    const stun = attach(this.socket, { listen: !this.#hasOwnLoop });
    return stun.on('message', (packet) => this.#play(packet));
  }

  #check({ address, port }: Endpoint) {
    const own = this.socket.address();
    if (address !== own.address || port !== own.port) this.#tally.wrongAnswers++;
  }

  #noteArrival(packet: Buffer) {
    const frame = frameOf(packet);
    if (frame === undefined) return;
    this.#tally.arrived++;
    this.#awaited.push(frame);
  }

  #play(packet: Buffer) {
    const frame = frameOf(packet);
    if (frame === undefined) return;
    this.#tally.delivered++;
    if (!packet.equals(rtpPacket(this.#number, frame))) this.#tally.altered++;
    // A frame that was passed over is lost, or, if it comes later, out of order.
    const place = this.#awaited.indexOf(frame);
    if (place < 0) this.#tally.reordered++;
    else this.#awaited.splice(0, place + 1);
  }
}
