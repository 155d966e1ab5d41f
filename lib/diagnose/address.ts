import { addressClass, isHostAddress, parseAddress } from '../net/address.js';

/** An endpoint whose address may also be a name, as in SDP and Via. */
export interface Socket {
  readonly address: string;
  readonly port: number;
}

type Reach = 'public' | 'private' | 'none';

/** Classifying an address takes longer than judging the rest of a call. */
const known = new Map<string, Reach>();
const MAX_KNOWN = 4096;

function reachOf(address: string): Reach {
  let reach = known.get(address);
  if (reach) return reach;
  if (!parseAddress(address) || !isHostAddress(address)) reach = 'none';
  else reach = addressClass(address) === 'global' ? 'public' : 'private';
  if (known.size >= MAX_KNOWN) known.clear();
  known.set(address, reach);
  return reach;
}

// A name, and an address that no host can have, is neither public nor private.
export const isPublic = (address: string): boolean => reachOf(address) === 'public';
export const isPrivate = (address: string): boolean => reachOf(address) === 'private';

export const sameSocket = (a: Socket, b: Socket): boolean =>
  a.port === b.port && a.address === b.address;
