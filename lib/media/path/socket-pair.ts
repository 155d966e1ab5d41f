import { waitAtMost } from '../../base/clock.js';
import { StunmuxError } from '../../base/errors.js';
import { SerialQueue } from '../../base/serial-queue.js';
import type { Attachment } from '../../stun/attachment.js';
import type { NatMonitor } from '../nat-monitor.js';
import type { Needs } from './gatherer.js';
import { PortLease } from './ports.js';
import { RELAY_WAIT_MS } from './relay-keeper.js';
import { MediaSocket, openPort, type Port, type SocketListener } from './socket.js';

export type Component = 'rtp' | 'rtcp';

/** As ICE numbers them. */
export const COMPONENT_IDS = { rtp: 1, rtcp: 2 } as const;

export interface SocketPairOptions {
  readonly nat: NatMonitor;
  /** On the host's own socket, to use for RTP. */
  readonly borrowed: Attachment | undefined;
  onOpen(rtp: Attachment): void;
  needs(): Needs;
  listenerFor(component: Component): SocketListener;
}

/** The longest that a description waits, for the look-up and the gateway together. */
const GATHER_TIMEOUT_MS = 800;

/** A call's RTP socket and, unless rtcp-mux is agreed, its RTCP socket. Opened on first need. */
export class SocketPair {
  rtp: MediaSocket | undefined;
  rtcp: MediaSocket | undefined;
  readonly #options: SocketPairOptions;
  readonly #ports: PortLease | undefined;
  readonly #waiting = new Set<() => void>();
  /** Opening and closing take turns, so that no socket opens behind the back of `close`. */
  readonly #queue = new SerialQueue();
  #closings: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  constructor(options: SocketPairOptions) {
    const { mediaPorts, platform } = options.nat.settings;
    this.#options = options;
    this.#ports = mediaPorts && new PortLease(platform, mediaPorts);
  }

  /** RTP's first. */
  get all(): MediaSocket[] {
    return [this.rtp, this.rtcp].filter((socket) => !!socket);
  }

  get isGathering(): boolean {
    return this.all.some(({ gatherer }) => gatherer.isGathering);
  }

  open({ rtcp }: { rtcp: boolean }): Promise<void> {
    return this.#queue.run(async () => {
      if (this.#isClosed) throw callEnded();
      this.#options.nat.refreshVerdict();
      this.rtp ??= await this.#open('rtp');
      if (!rtcp) return this.#remove('rtcp');
      // Its port, if it has just been closed, is the one that we want again.
      await this.#closings;
      this.rtcp ??= await this.#open('rtcp');
    });
  }

  /** Tells the sockets what the call needs of them now. */
  update(): void {
    const needs = this.#options.needs();
    for (const { gatherer } of this.all) gatherer.setNeeds(needs);
    for (const check of this.#waiting) check();
  }

  /** Waits a moment for what is being looked up. Rejects with `CLOSED` if the call ends. */
  async gather({ verdict }: { verdict: boolean }): Promise<void> {
    const { clock, settings } = this.#options.nat;
    const isDue = (): boolean =>
      this.isGathering || (verdict && this.all.some(({ gatherer }) => gatherer.awaitsVerdict));
    if (isDue()) {
      let check = (): void => {};
      const gathered = new Promise<void>((resolve) => {
        check = () => void (isDue() || resolve());
      });
      this.#waiting.add(check);
      await waitAtMost(clock, settings.hasRelay ? RELAY_WAIT_MS : GATHER_TIMEOUT_MS, gathered);
      this.#waiting.delete(check);
    }
    if (this.#isClosed) throw callEnded();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    // At once, so that a call that comes now waits for these ports and is not refused.
    this.#ports?.release(CALL_ENDED);
    await this.#queue.drained();
    this.#remove('rtp');
    this.#remove('rtcp');
    for (const check of this.#waiting) check();
    await this.#closings;
    // A pair may have been in the middle of binding.
    this.#ports?.release(CALL_ENDED);
  }

  async #open(component: Component): Promise<MediaSocket> {
    const { nat, borrowed, needs, listenerFor } = this.#options;
    const open = (port?: number): Promise<Port> => openPort(nat, port);
    const port =
      borrowed && component === 'rtp'
        ? { stun: borrowed }
        : await (this.#ports?.bind(component === 'rtp' ? 0 : 1, open) ?? open());
    if (component === 'rtp') this.#options.onOpen(port.stun);
    return new MediaSocket(port, nat, needs(), listenerFor(component));
  }

  #remove(component: Component): void {
    const socket = this[component];
    this[component] = undefined;
    if (socket) this.#closings = Promise.all([this.#closings, socket.close()]).then(() => {});
  }
}

/** For aborting, which would otherwise build an error and its stack at the end of every call. */
export const CALL_ENDED = callEnded();

export function callEnded(): StunmuxError {
  return new StunmuxError('CLOSED', 'the call has ended.');
}
