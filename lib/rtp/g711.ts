import alawmulaw from 'alawmulaw';
import type { Coder } from '../sdp/codecs.js';

/** By the codec's name in upper case. */
export const G711_CODERS: ReadonlyMap<string, Coder> = new Map([
  ['PCMU', alawmulaw.mulaw],
  ['PCMA', alawmulaw.alaw],
]);
