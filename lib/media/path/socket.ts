import { type Endpoint, sameEndpoint } from '../../net/endpoint.js';
import { Attachment, socketOf } from '../../stun/attachment.js';
import type { SharedPath } from '../../stun/shared-path.js';
import type { Receiver } from '../../transport/packet-path.js';
import { isStun } from '../../wire/header.js';
import type { NatMonitor } from '../nat-monitor.js';
import { Gatherer, type Needs } from './gatherer.js';

/** Where packets go, and by which of the socket's paths. */
export interface Route {
  readonly path: SharedPath;
  readonly to: Endpoint;
  /** ICE's consent checks then keep the NAT open. */
  readonly isChecked: boolean;
}

export interface SocketListener {
  readonly receive: Receiver;
  /** A STUN keep-alive has come from the peer. */
  onKeepAlive(): void;
  onChange(): void;
}

/** A socket with STUN on it, and the way to close the socket if it is ours. */
export interface Port {
  readonly stun: Attachment;
  readonly close?: () => Promise<void>;
}

export async function openPort(nat: NatMonitor, port?: number): Promise<Port> {
  const { family, bindAddress: address, platform, logger } = nat.settings;
  let stun: Attachment | undefined;
  const udp = await platform.network.open({ family, address, port }, (packet, from) => {
    // A host may listen on `phone.attachments`, as on any other attachment.
    if (!stun || stun.handle(packet, from) || stun.listenerCount('message') === 0) return;
    stun.emit('message', packet, { ...from, size: packet.length });
  });
  stun = new Attachment({ ...udp, family, release() {} }, { logger }, platform);
  return { stun, close: udp.close };
}

/** One RTP or RTCP socket, with its relay if it has one. */
export class MediaSocket {
  readonly gatherer: Gatherer;
  /** The socket's own path, without the relay. */
  readonly path: SharedPath;
  readonly #port: Port;
  readonly #nat: NatMonitor;
  readonly #receive: Receiver;
  #relay: SharedPath | undefined;
  #route: Route | undefined;
  #sentAt = 0;
  #cancelPinhole: (() => void) | undefined;
  #isClosed = false;

  constructor(port: Port, nat: NatMonitor, needs: Needs, listener: SocketListener) {
    const { stun } = port;
    this.#port = port;
    this.#nat = nat;
    this.#receive = (packet, from) => {
      if (from.port !== 0 && !this.#isClosed) listener.receive(packet, from);
    };
    this.path = socketOf(stun).path;
    this.path.listen(this.#receive);
    stun.on('stun', (message, from) => {
      const isFromPeer = this.#route && sameEndpoint(from, this.#route.to);
      if (isFromPeer && message.class === 'indication') listener.onKeepAlive();
    });
    nat.attachments.add(stun);
    this.gatherer = new Gatherer(stun, nat, needs, {
      onRemapped: () => this.#openPinhole(),
      onChange: () => {
        this.#listenOnRelay();
        listener.onChange();
      },
    });
  }

  get route(): Route | undefined {
    return this.#route;
  }

  /** Also keeps the way open for what comes back. */
  setRoute(route: Route | undefined): void {
    const old = this.#route;
    const isSame = route && old && sameEndpoint(route.to, old.to) && route.path === old.path;
    if (isSame && route.isChecked === old.isChecked) return;
    this.#route = route;
    this.#openPinhole();
  }

  send(packet: Uint8Array): boolean {
    const route = this.#route;
    if (!route) return false;
    route.path.send(packet, route.to);
    this.#sentAt = this.#nat.clock.now();
    return true;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.setRoute(undefined);
    this.#nat.attachments.delete(this.#port.stun);
    // Mapping and allocation go first, so that nothing is forwarded to a port that is free again.
    await this.gatherer.close();
    this.#port.stun.detach();
    await this.#port.close?.();
  }

  #listenOnRelay(): void {
    const { relay } = this.gatherer;
    if (relay !== this.#relay) {
      // On the socket itself, the attachment takes the peer's keep-alives.
      relay?.listen((packet, from) => isStun(packet) || this.#receive(packet, from));
    }
    this.#relay = relay;
  }

  /**
   * Most NATs let in only what comes from where we have lately sent to, and asking the STUN server
   * does not count. So whenever the host is silent, we send something harmless (RFC 6263 §4.4).
   */
  #openPinhole(dueAt = 0): void {
    this.#cancelPinhole?.();
    const route = this.#route;
    if (!route || route.isChecked) return;
    if (route.path.permit) {
      route.path.permit(route.to);
      return;
    }
    const { clock, settings } = this.#nat;
    if (dueAt <= clock.now()) {
      this.#port.stun.send(route.to, { indication: true });
      this.#sentAt = clock.now();
    }
    const next = (): number => this.#sentAt + settings.keepAliveInterval;
    this.#cancelPinhole = clock.after(next() - clock.now(), () => this.#openPinhole(next()));
  }
}
