import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../../base/logger.js';
import { type Endpoint, formatEndpoint } from '../../net/endpoint.js';
import type { MediaPath } from '../media.js';
import type { Advertiser } from './advertiser.js';
import { choiceOf } from './choose.js';
import type { IceNegotiation } from './ice-negotiation.js';
import type { PeerLocation } from './peer-location.js';
import type { MediaSocket, Route } from './socket.js';
import { COMPONENT_IDS, type Component, type SocketPair } from './socket-pair.js';

/** Where packets go without ICE: the endpoints in the peer's SDP, or those that were latched on. */
export type Destinations = Readonly<Record<Component, Endpoint | undefined>>;

interface RouterOptions {
  readonly sockets: SocketPair;
  readonly ice: IceNegotiation;
  readonly advertiser: Advertiser;
  readonly peer: PeerLocation;
  readonly logger: Logger | undefined;
  onPath(path: MediaPath): void;
}

/** Gives each socket its route: ICE's pair, or else from the candidate that we advertised. */
export class Router {
  path: MediaPath | undefined;
  readonly #options: RouterOptions;
  #destinations: Destinations = { rtp: undefined, rtcp: undefined };

  constructor(options: RouterOptions) {
    this.#options = options;
  }

  aimAt({ rtp, rtcp }: Destinations): void {
    if (rtp === this.#destinations.rtp && rtcp === this.#destinations.rtcp) return;
    this.#destinations = { rtp, rtcp };
    this.update();
  }

  update(): void {
    const { sockets, peer, logger, onPath } = this.#options;
    const address = peer.natAddress;
    sockets.rtp?.setRoute(this.#routeOf('rtp', sockets.rtp));
    sockets.rtcp?.setRoute(this.#routeOf('rtcp', sockets.rtcp));
    if (address) for (const { route } of sockets.all) route?.path.permit?.({ address });

    const path = this.#currentPath;
    if (isDeepStrictEqual(path, this.path)) return;
    this.path = path;
    if (!path) return;
    const ends = { local: formatEndpoint(path.local), remote: formatEndpoint(path.remote) };
    logger?.debug({ ...path, ...ends }, 'media path');
    onPath(path);
  }

  /** Until ICE has a pair, the endpoints in the SDP are tried, as for any other peer. */
  #routeOf(component: Component, socket: MediaSocket): Route | undefined {
    const { ice, advertiser } = this.#options;
    const pair = ice.agent?.selected(COMPONENT_IDS[component]);
    if (pair) return { path: pair.local.path, to: pair.remote, isChecked: true };
    const to = this.#destinations[component];
    if (!to || ice.hasConnected) return undefined;
    return { path: advertiser.told?.[component]?.path ?? socket.path, to, isChecked: false };
  }

  get #currentPath(): MediaPath | undefined {
    const { sockets, ice, advertiser } = this.#options;
    const [route, pair] = [sockets.rtp?.route, ice.agent?.selected(1)];
    const local = pair ? choiceOf(pair.local) : advertiser.told?.rtp;
    if (!route || !local) return undefined;
    const relay = local.kind === 'relay' ? sockets.rtp?.gatherer.relay : undefined;
    return {
      via: local.via,
      local: local.endpoint,
      remote: route.to,
      protocol: relay?.protocol ?? 'udp',
      isRelayed: pair?.isRelayed ?? !!relay,
      ice: route.isChecked,
    };
  }
}
