/** Each sample is one byte of the payload, so that the echo can be checked byte for byte. */
export const BYTES = {
  payloadType: 96,
  name: 'L8',
  clockRate: 8000,
  encode: (samples: Int16Array) => Uint8Array.from(samples),
  decode: (payload: Uint8Array) => Int16Array.from(payload),
};
