import { EventEmitter } from 'node:events';
import { waitAtMost } from '../../base/clock.js';
import type { Gateway } from '../../gateway/types.js';
import type { Candidate } from '../../ice/candidate.js';
import { type Endpoint, endpointOf, sameEndpoint } from '../../net/endpoint.js';
import type { AddressChange } from '../../net/public-address.js';
import { Attachment, socketOf } from '../../stun/attachment.js';
import type { KeepAlive } from '../../stun/client/keep-alive.js';
import type { SharedPath } from '../../stun/shared-path.js';
import type { UdpPort } from '../../transport/network.js';
import type { NatMonitor } from '../nat-monitor.js';
import { type Choice, chooseCandidate, type Findings, needsGateway } from './choose.js';
import { Forwarding } from './forwarding.js';

const RELEASE_TIMEOUT_MS = 1000;

interface SocketEvents {
  /** What this socket should advertise, or whether it is still gathering, may have changed. */
  change: [];
}

/** One RTP or RTCP socket, which gathers its candidates and keeps them alive. */
export class MediaSocket extends EventEmitter<SocketEvents> {
  readonly path: SharedPath;
  readonly #port: UdpPort;
  readonly #nat: NatMonitor;
  readonly #stun: Attachment;
  #forwarding: Forwarding | undefined;
  #keepAlive: KeepAlive | undefined;
  #mapped: Endpoint | undefined;
  /** Set while a description would wait for STUN. */
  #cancelLookUpWait: (() => void) | undefined;
  #directAddress: string | undefined;
  #peer: Endpoint | undefined;
  #sentAt = 0;
  #cancelPinhole: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  static async open(nat: NatMonitor, number?: number): Promise<MediaSocket> {
    const { family, bindAddress: address, platform } = nat.settings;
    let socket: MediaSocket | undefined;
    const port = await platform.network.open({ family, address, port: number }, (packet, from) => {
      if (socket && !socket.#closing) socket.#receive(packet, from);
    });
    socket = new MediaSocket(port, nat);
    return socket;
  }

  private constructor(port: UdpPort, nat: NatMonitor) {
    super();
    const { family, logger, platform } = nat.settings;
    this.#port = port;
    this.#nat = nat;
    this.#stun = new Attachment({ ...port, family, release() {} }, { logger }, platform);
    this.path = socketOf(this.#stun).path;
    nat.attachments.add(this.#stun);
    nat.on('change', this.#reconsider).publicAddress.on('change', this.#onAddressChange);
    this.#lookUp();
  }

  get choice(): Choice {
    if (!this.#directAddress) return chooseCandidate(this.#findings);
    return { ...this.#hostAt(this.#directAddress), via: 'local' };
  }

  get peer(): Endpoint | undefined {
    return this.#peer;
  }

  /** Whether a better choice is only a moment away. */
  get isGathering(): boolean {
    return !this.#directAddress && (!!this.#cancelLookUpWait || !!this.#forwarding?.isAsking);
  }

  /** Says that the peer reaches this address of ours without the NAT, or that it does not. */
  useDirectAddress(address: string | undefined): void {
    this.#directAddress = address;
    this.#reconsider();
  }

  /** Sets where packets go, and keeps the NAT open for what comes from there. */
  aimAt(peer: Endpoint | undefined): void {
    if (peer && this.#peer ? sameEndpoint(peer, this.#peer) : peer === this.#peer) return;
    this.#peer = peer;
    this.#openPinhole();
  }

  send(packet: Uint8Array): boolean {
    if (!this.#peer || this.#closing) return false;
    this.#port.send(packet, this.#peer);
    this.#sentAt = this.#nat.clock.now();
    return true;
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    this.#nat.off('change', this.#reconsider).publicAddress.off('change', this.#onAddressChange);
    this.#cancelPinhole?.();
    this.#stopWaiting();
    this.#stun.detach();
    this.#nat.attachments.delete(this.#stun);
    this.emit('change');
    // The mapping goes first, so that the gateway does not forward to a port that is free again.
    const released = this.#forwarding?.close();
    if (released) await waitAtMost(this.#nat.clock, RELEASE_TIMEOUT_MS, released);
    await this.#port.close();
  }

  #receive(packet: Buffer, from: Endpoint): void {
    // A host may listen on `phone.attachments`, as on any other attachment.
    if (this.#stun.handle(packet, from) || this.#stun.listenerCount('message') === 0) return;
    this.#stun.emit('message', packet, { ...from, size: packet.length });
  }

  #hostAt(address: string): Candidate {
    const endpoint = endpointOf({ address, port: this.#port.local.port });
    return { kind: 'host', endpoint, path: this.path };
  }

  get #findings(): Findings {
    const [mapped, forwarded] = [this.#mapped, this.#forwarding?.external];
    const { publicAddress } = this.#nat.settings;
    return {
      manual: publicAddress ? { ...this.#hostAt(publicAddress), kind: 'gateway' } : undefined,
      host: this.#hostAt(this.#nat.localAddress),
      stun: mapped && { kind: 'stun', endpoint: mapped, path: this.path },
      gateway: forwarded && { kind: 'gateway', endpoint: forwarded, path: this.path },
      mapping: this.#nat.report?.mapping,
      publicAddress: this.#nat.outsideAddress,
    };
  }

  #lookUp(): void {
    const { stunServers, publicAddress, keepAliveInterval: interval } = this.#nat.settings;
    if (stunServers.length === 0 || publicAddress || this.#closing) return;
    const before = this.#mapped;
    this.#keepAlive?.stop();
    this.#stopWaiting();
    this.#mapped = undefined;
    this.#cancelLookUpWait = this.#nat.clock.after(this.#nat.lookUpTimeout, () => {
      this.#stopWaiting();
      this.#reconsider();
    });
    this.#keepAlive = this.#stun.keepAlive(stunServers, { interval });
    this.#keepAlive.on('change', (mapped, previous = before) => {
      this.#stopWaiting();
      this.#mapped = mapped;
      const hasMoved = previous && previous.address !== mapped.address;
      this.#nat.publicAddress[hasMoved ? 'report' : 'note'](mapped.address);
      if (previous) this.#openPinhole();
      this.#reconsider();
    });
  }

  #stopWaiting(): void {
    this.#cancelLookUpWait?.();
    this.#cancelLookUpWait = undefined;
  }

  readonly #onAddressChange = ({ address, isNewAddress }: AddressChange): void => {
    if (!isNewAddress) return;
    if (this.#mapped?.address !== address) this.#lookUp();
    this.#forwarding?.renew();
    this.#openPinhole();
    this.#reconsider();
  };

  readonly #reconsider = (): void => {
    if (this.#closing) return;
    const { gateway } = this.#nat;
    if (this.#forwarding && this.#forwarding.gateway !== gateway) {
      void this.#forwarding.removeAllListeners().close();
      this.#forwarding = undefined;
    }
    if (!this.#directAddress && !this.#cancelLookUpWait && needsGateway(this.#findings)) {
      if (gateway) this.#forwarding ??= this.#forwardOn(gateway);
      else this.#nat.seekGateway();
    }
    this.emit('change');
  };

  #forwardOn(gateway: Gateway): Forwarding {
    const forwarding = new Forwarding(gateway, this.#port.local.port, this.#nat);
    // The gateway often knows first. What STUN said before is then stale, and no fallback.
    return forwarding.on('move', () => this.#lookUp()).on('change', () => this.emit('change'));
  }

  /**
   * Most NATs let in only what comes from where we have lately sent to, and asking the STUN server
   * does not count. So whenever the host is silent, we send something harmless (RFC 6263 §4.4).
   */
  #openPinhole(dueAt = 0): void {
    this.#cancelPinhole?.();
    if (!this.#peer || this.#closing) return;
    const { clock, settings } = this.#nat;
    if (dueAt <= clock.now()) {
      this.#stun.send(this.#peer, { indication: true });
      this.#sentAt = clock.now();
    }
    const next = (): number => this.#sentAt + settings.keepAliveInterval;
    this.#cancelPinhole = clock.after(next() - clock.now(), () => this.#openPinhole(next()));
  }
}
