export { type AttachOptions, attach } from './attach.js';
export type { Attachment, AttachmentEvents, SendOptions } from './attachment.js';
export type { GetPassword } from './auth/authenticator.js';
export type { UserCredentials } from './auth/signing.js';
export type { BindingResult } from './client/binding-exchange.js';
export type { KeepAlive, KeepAliveEvents, KeepAliveOptions } from './client/keep-alive.js';
export { type ClientOptions, lookupEndpoint } from './client/own-sockets.js';
export type { RequestOptions } from './client/request.js';
export {
  lookupPublicAddress,
  type PublicAddress,
  type PublicAddressOptions,
} from './public-address.js';
export type { Protocol, StunServer } from './server-name.js';
export type { StunStats } from './stats.js';
export { type TracedPacket, tapPackets } from './trace.js';
