import type { Logger } from '../../base/logger.js';
import { formatEndpoint, sameEndpoint } from '../../net/endpoint.js';
import type { Advertised } from '../media.js';
import type { Choice } from './choose.js';

/** The candidates in `c=`, `m=` and `a=rtcp`. */
export interface Defaults {
  readonly rtp: Choice;
  readonly rtcp: Choice | undefined;
}

/** Remembers what the peer was told, and tells the host and the log whenever that changes. */
export class Advertiser {
  told: Defaults | undefined;
  /** What holds again if the offer that is out gets refused. */
  beforeOffer: Defaults | undefined;
  readonly #logger: Logger | undefined;
  readonly #announce: (advertised: Advertised) => void;
  #announced: Defaults | undefined;

  constructor(logger: Logger | undefined, announce: (advertised: Advertised) => void) {
    this.#logger = logger;
    this.#announce = announce;
  }

  get advertised(): Advertised | undefined {
    return this.told && advertisedOf(this.told);
  }

  tell(defaults: Defaults): Advertised {
    const [last, advertised] = [this.#announced, advertisedOf(defaults)];
    const { rtp, via, warning } = advertised;
    this.told = defaults;
    if (last?.rtp.via === via && !hasMoved(last, defaults)) return advertised;
    this.#announced = defaults;
    const fields = { rtp: formatEndpoint(rtp), via };
    if (warning) this.#logger?.warn(fields, warning);
    else this.#logger?.info(fields, 'advertising media');
    this.#announce(advertised);
    return advertised;
  }

  withdrawOffer(): void {
    this.told = this.beforeOffer;
    this.beforeOffer = undefined;
  }
}

/** An RTCP socket that rtcp-mux has made needless is no news to the peer. */
export function hasMoved(told: Defaults, { rtp, rtcp }: Defaults): boolean {
  const hasRtcpMoved = !!rtcp && !(told.rtcp && sameEndpoint(told.rtcp.endpoint, rtcp.endpoint));
  return hasRtcpMoved || !sameEndpoint(told.rtp.endpoint, rtp.endpoint);
}

function advertisedOf({ rtp, rtcp }: Defaults): Advertised {
  return { rtp: rtp.endpoint, rtcp: rtcp?.endpoint, via: rtp.via, warning: rtp.warning };
}
