// What both `stunmux/media` and `stunmux/sipjs` export.
export type { Finding } from '../findings/finding.js';
export type { MediaStats, StreamQuality } from '../rtp/statistics.js';
export type { Codec, Coder } from '../sdp/codecs.js';
export type { IceServer, IceServers } from '../turn/index.js';
export type { DtmfOptions } from './audio/dtmf/sender.js';
export type { SrtpMode } from './audio/key-exchange.js';
export type { Samples } from './audio/sample-source.js';
export type { Advertised, Media, MediaEvents, MediaPath } from './media.js';
export type { MediaOptions, PortRange } from './options.js';
export type { AdvertisedVia } from './path/choose.js';
