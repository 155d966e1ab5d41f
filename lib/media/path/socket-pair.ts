import { StunmuxError } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { Endpoint } from '../../net/endpoint.js';
import type { Advertised } from '../media.js';
import type { NatMonitor } from '../nat-monitor.js';
import { PortLease } from './ports.js';
import { MediaSocket } from './socket.js';

export type Component = 'rtp' | 'rtcp';
export type Destinations = Readonly<Record<Component, Endpoint | undefined>>;
type Receiver = (packet: Buffer, from: Endpoint, component: Component) => void;

/** The longest that a description waits, for the look-up and the gateway together. */
const GATHER_TIMEOUT_MS = 800;

/** A call's RTP socket and, unless rtcp-mux is agreed, its RTCP socket. Opened on first need. */
export class SocketPair {
  readonly #nat: NatMonitor;
  readonly #receive: Receiver;
  readonly #onChange: () => void;
  readonly #sockets = new Map<Component, MediaSocket>();
  readonly #ports: PortLease | undefined;
  readonly #waiting = new Set<() => void>();
  /** Opening and closing take turns, so that no socket opens behind the back of `close`. */
  readonly #queue = new SerialQueue();
  readonly #closings: Promise<void>[] = [];
  #directAddress: string | undefined;
  #isClosed = false;

  constructor(nat: NatMonitor, receive: Receiver, onChange: () => void) {
    const { mediaPorts, platform } = nat.settings;
    this.#nat = nat;
    this.#ports = mediaPorts && new PortLease(platform.network, mediaPorts);
    this.#receive = receive;
    this.#onChange = onChange;
  }

  /** What to advertise, as far as is known now. */
  get best(): Advertised | undefined {
    const rtp = this.#sockets.get('rtp')?.choice;
    const rtcp = this.#sockets.get('rtcp')?.choice.endpoint;
    return rtp && { rtp: rtp.endpoint, rtcp, via: rtp.via, warning: rtp.warning };
  }

  get peer(): Endpoint | undefined {
    return this.#sockets.get('rtp')?.peer;
  }

  get isGathering(): boolean {
    return [...this.#sockets.values()].some((socket) => socket.isGathering);
  }

  open({ rtcp }: { rtcp: boolean }): Promise<void> {
    return this.#queue.run(async () => {
      if (this.#isClosed) throw callEnded();
      this.#nat.refreshVerdict();
      await this.#add('rtp');
      if (rtcp) await this.#add('rtcp');
      else this.#remove('rtcp');
    });
  }

  /** Waits a moment for what is being looked up, and returns the best that is known by then. */
  async gather(): Promise<Advertised> {
    if (this.isGathering) {
      await new Promise<void>((resolve) => {
        const done = (): void => {
          cancel();
          this.#waiting.delete(done);
          resolve();
        };
        const cancel = this.#nat.clock.after(GATHER_TIMEOUT_MS, done);
        this.#waiting.add(done);
      });
    }
    const { best } = this;
    if (!best || this.#isClosed) throw callEnded();
    return best;
  }

  useDirectAddress(address: string | undefined): void {
    this.#directAddress = address;
    for (const socket of this.#sockets.values()) socket.useDirectAddress(address);
  }

  aimAt(peer: Destinations): void {
    for (const [component, socket] of this.#sockets) socket.aimAt(peer[component]);
  }

  send(component: Component, packet: Uint8Array): boolean {
    return this.#sockets.get(component)?.send(packet) ?? false;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#queue.drained();
    for (const component of this.#sockets.keys()) this.#remove(component);
    await Promise.all(this.#closings);
    this.#ports?.release();
  }

  async #add(component: Component): Promise<void> {
    if (this.#sockets.has(component)) return;
    const open = (port?: number): Promise<MediaSocket> => MediaSocket.open(this.#nat, port);
    const socket = await (this.#ports?.bind(component === 'rtp' ? 0 : 1, open) ?? open());
    socket.useDirectAddress(this.#directAddress);
    socket.path.listen((packet, from) => from.port !== 0 && this.#receive(packet, from, component));
    socket.on('change', () => {
      if (!this.isGathering) for (const done of this.#waiting) done();
      if (!this.#isClosed) this.#onChange();
    });
    this.#sockets.set(component, socket);
  }

  #remove(component: Component): void {
    const socket = this.#sockets.get(component);
    this.#sockets.delete(component);
    if (socket) this.#closings.push(socket.close());
  }
}

export function callEnded(): StunmuxError {
  return new StunmuxError('CLOSED', 'the call has ended.');
}
