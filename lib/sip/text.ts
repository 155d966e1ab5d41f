import { isUtf8 } from 'node:buffer';

// Old exchanges write names in Latin-1, and expect to get the same bytes back. A byte that is not
// UTF-8 is therefore kept as a lone surrogate, U+DC80 to U+DCFF, which no real text contains.
const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;

/** Text from which `encodeText` gives the same bytes again, whatever they are. */
export function decodeText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const keep = (byte: string): string => String.fromCharCode(ESCAPE_BASE + byte.charCodeAt(0));
  return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run) => {
    const runBytes = Buffer.from(run, 'latin1');
    return isUtf8(runBytes) ? runBytes.toString() : run.replace(/./gs, keep);
  });
}

export function encodeText(text: string): Buffer {
  if (!ESCAPED_BYTE.test(text)) return Buffer.from(text);
  // The split puts each escaped byte at an odd index, and Latin-1 writes the low eight bits.
  const pieces = text.split(ESCAPED_BYTE);
  return Buffer.concat(pieces.map((piece, i) => Buffer.from(piece, i % 2 ? 'latin1' : 'utf8')));
}

/** For people to read: what is not UTF-8 is taken for Latin-1. */
export function readable(text: string): string {
  const latin1 = (byte: string): string => String.fromCharCode(byte.charCodeAt(0) - ESCAPE_BASE);
  return text.replace(new RegExp(ESCAPED_BYTE, 'gu'), latin1);
}

/** RFC 3261's quoted-string. */
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** Text without quotes around it stays as it is. */
export function unquote(text: string): string {
  if (text.length < 2 || !text.startsWith('"') || !text.endsWith('"')) return text;
  return text.slice(1, -1).replace(/\\(.)/g, '$1');
}

/** Undoes `%41`. Text with a percent sign that is no escape stays as it is. */
export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
