// For a transaction ID, Buffer's call into C++ costs several times what the work does.

const DIGITS = Array.from('0123456789abcdef', (digit) => digit.charCodeAt(0));

/** By character code; -1 for what is no hex digit. */
const VALUES = Int8Array.from({ length: 128 }, (_, code) => {
  const value = Number.parseInt(String.fromCharCode(code), 16);
  return Number.isNaN(value) ? -1 : value;
});

export function readHex(bytes: Uint8Array, start: number, end: number): string {
  const codes = new Array<number>(2 * (end - start));
  for (let at = start, i = 0; at < end; at++) {
    const byte = bytes[at] ?? 0;
    codes[i++] = DIGITS[byte >> 4] ?? 0;
    codes[i++] = DIGITS[byte & 15] ?? 0;
  }
  return String.fromCharCode(...codes);
}

/** Says whether `hex` was the digits of exactly the bytes from `start` to `end`. */
export function writeHex(hex: string, bytes: Uint8Array, start: number, end: number): boolean {
  if (hex.length !== 2 * (end - start)) return false;
  for (let at = start, i = 0; at < end; at++, i += 2) {
    const byte = ((VALUES[hex.charCodeAt(i)] ?? -1) << 4) | (VALUES[hex.charCodeAt(i + 1)] ?? -1);
    if (byte < 0) return false;
    bytes[at] = byte;
  }
  return true;
}
