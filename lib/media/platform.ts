import { checkNat } from '../check/check.js';
import { findGateway } from '../gateway/find.js';
import { type Platform, systemPlatform } from '../transport/platform.js';

/** What media needs of the world, beyond sockets, DNS and time. */
export interface MediaPlatform extends Platform {
  readonly checkNat: typeof checkNat;
  readonly findGateway: typeof findGateway;
}

export const systemMediaPlatform: MediaPlatform = {
  ...systemPlatform,
  checkNat,
  findGateway,
};
