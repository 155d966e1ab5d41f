export type { Advertised, Media, MediaEvents } from '../../lib/media/media.js';
export type { AdvertisedVia } from '../../lib/media/path/choose.js';
export type { Codec } from '../../lib/sdp/codecs.js';
export type { Call } from './call.js';
export { createPhone, type Phone, type PhoneEvents, type PhoneOptions } from './phone.js';
export * from './signalling/index.js';
