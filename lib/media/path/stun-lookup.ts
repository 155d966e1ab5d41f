import type { Endpoint } from '../../net/endpoint.js';
import type { Attachment } from '../../stun/attachment.js';
import type { KeepAlive } from '../../stun/client/keep-alive.js';
import type { NatMonitor } from '../nat-monitor.js';

/** What one server saw of the socket. */
interface View {
  readonly server: Endpoint | undefined;
  readonly mapped: Endpoint;
}

const MAX_SECOND_OPINIONS = 3;

/** How one socket looks from outside, kept up to date. */
export class StunLookup {
  /** What several servers' views of this very socket show, for when the NAT check cannot tell. */
  mapping: 'EIM' | 'APDM' | undefined;
  readonly #stun: Attachment;
  readonly #nat: NatMonitor;
  readonly #onChange: (hasMoved: boolean) => void;
  #view: View | undefined;
  #keepAlive: KeepAlive | undefined;
  #cancelWait: (() => void) | undefined;
  #error: string | undefined;

  constructor(stun: Attachment, nat: NatMonitor, onChange: (hasMoved: boolean) => void) {
    this.#stun = stun;
    this.#nat = nat;
    this.#onChange = onChange;
  }

  get mapped(): Endpoint | undefined {
    return this.#view?.mapped;
  }

  /** Whether a description should wait for it. */
  get isDue(): boolean {
    return this.#cancelWait !== undefined;
  }

  /** Why there is no result, where that is more than silence. */
  get failure(): string | undefined {
    const waitsForDns = this.#keepAlive && this.#stun.stats.requestsSent === 0;
    return this.#error ?? (waitsForDns ? "DNS has not given the server's address." : undefined);
  }

  /** Forgets the last result, and asks anew. */
  start(): void {
    const { stunServers, publicAddress, keepAliveInterval: interval } = this.#nat.settings;
    const before = this.mapped;
    this.stop();
    this.#view = undefined;
    this.mapping = undefined;
    if (stunServers.length === 0 || publicAddress) return;
    this.#cancelWait = this.#nat.clock.after(this.#nat.lookUpTimeout, () => {
      this.#stopWaiting();
      this.#onChange(false);
    });
    const keepAlive = this.#stun.keepAlive(stunServers, { interval });
    this.#keepAlive = keepAlive;
    keepAlive.on('lost', ({ message }) => {
      this.#error = message;
    });
    keepAlive.on('change', (mapped, earlier) => {
      const [previous, view] = [earlier ?? before, { server: keepAlive.server, mapped }];
      if (!earlier) this.note(view);
      this.#view = view;
      if (!earlier) this.#askOthers();
      const isNewAddress = previous && previous.address !== mapped.address;
      this.#nat.publicAddress[isNewAddress ? 'report' : 'note'](mapped.address);
      this.#onChange(previous !== undefined);
    });
  }

  /** Takes another server's view, such as a relay's. The first is as good as the look-up's own. */
  note(view: View): void {
    const first = this.#view;
    this.#stopWaiting();
    this.#view ??= view;
    if (first?.mapped.address !== view.mapped.address) return;
    if (first.mapped.port !== view.mapped.port) this.mapping = 'APDM';
    else if (first.server?.address !== view.server?.address) this.mapping ??= 'EIM';
  }

  stop(): void {
    this.#keepAlive?.stop();
    this.#keepAlive = undefined;
    this.#stopWaiting();
  }

  /** The check may still be running, or a firewall may pass `mediaPorts` and not its sockets. */
  #askOthers(): void {
    const [{ stunServers }, view] = [this.#nat.settings, this.#view];
    if (stunServers.length < 2 || this.#nat.mapping) return;
    for (const server of stunServers.slice(0, MAX_SECOND_OPINIONS)) {
      const onAnswer = (other: View): void => {
        if (view !== this.#view || !this.#keepAlive) return;
        this.note(other);
        this.#onChange(false);
      };
      this.#stun.request(server).then(onAnswer, () => {});
    }
  }

  #stopWaiting(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }
}
