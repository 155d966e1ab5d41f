import alawmulaw from 'alawmulaw';

/** Turns mono 16-bit samples into an RTP payload, and back. */
export interface Coder {
  /** Gets 20 ms of samples. */
  encode(samples: Int16Array): Uint8Array;
  decode(payload: Uint8Array): Int16Array;
}

/** By the codec's name in upper case. */
export const G711_CODERS: ReadonlyMap<string, Coder> = new Map([
  ['PCMU', alawmulaw.mulaw],
  ['PCMA', alawmulaw.alaw],
]);
