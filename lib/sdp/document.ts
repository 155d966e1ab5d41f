import { StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';

/** One line of SDP, with all that it takes to write it back byte for byte. */
export interface Line {
  readonly number: number;
  readonly text: string;
  /** CRLF, LF, or nothing after the last line. */
  readonly ending: string;
}

/** The lines before the first `m=`, and each `m=` line with those that follow it. */
export interface SdpDocument {
  readonly session: readonly Line[];
  readonly media: readonly MediaSection[];
}

export type MediaSection = readonly [Line, ...Line[]];

/** Far above a browser's offer for a large conference. */
const MAX_SDP_LENGTH = 2 ** 20;

export function splitSdp(sdp: string): SdpDocument {
  if (typeof sdp !== 'string') throw invalidSdp('the SDP must be a string.');
  if (sdp.length > MAX_SDP_LENGTH) throw invalidSdp('the SDP is longer than the limit of 1 MiB.');
  // trimStart also takes a byte order mark.
  if (!sdp.trimStart().startsWith('v=0')) throw invalidSdp('the SDP does not start with "v=0".');

  const session: Line[] = [];
  const media: [Line, ...Line[]][] = [];
  for (let start = 0, number = 1; start < sdp.length; number++) {
    const end = sdp.indexOf('\n', start) + 1 || sdp.length;
    const ending = sdp[end - 1] !== '\n' ? '' : sdp[end - 2] === '\r' ? '\r\n' : '\n';
    const line = { number, text: sdp.slice(start, end - ending.length), ending };
    if (line.text.startsWith('m=')) media.push([line]);
    else (media.at(-1) ?? session).push(line);
    start = end;
  }
  return { session, media };
}

export function linesStarting(lines: readonly Line[], prefix: string): Line[] {
  return lines.filter(({ text }) => text.startsWith(prefix));
}

/** The space-separated values after a prefix such as `c=` or `a=rtcp:`. */
export function fieldsOf({ text }: Line, prefix: string): string[] {
  return text.slice(prefix.length).match(/\S+/g) ?? [];
}

/** The line's text with some of its fields, by position, replaced. Spacing stays. */
export function withFields(
  { text }: Line,
  prefix: string,
  replacements: Readonly<Record<number, string>>,
): string {
  let position = 0;
  return (
    prefix + text.slice(prefix.length).replace(/\S+/g, (field) => replacements[position++] ?? field)
  );
}

export function invalidSdp(message: string): StunmuxError {
  return new StunmuxError('INVALID_SDP', message);
}

export function invalidLine({ number, text }: Line, problem: string): StunmuxError {
  return invalidSdp(`line ${number} of the SDP, "${printable(text, 80)}", ${problem}.`);
}
