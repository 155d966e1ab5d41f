import type { Readable } from 'node:stream';
import { StunmuxError } from '../../base/errors.js';
import type { AdminReply } from '../types.js';

/**
 * A console sends commands as lines of text. The host sends one JSON object a line: a greeting or
 * a refusal first, then a reply for each command, in order, with the trace in between.
 */
export type HostMessage =
  | { readonly phrases: readonly string[] }
  | { readonly refused: string }
  | AdminReply
  | { readonly trace: string };

const NEWLINE = 10;

export function formatMessage(message: HostMessage): string {
  return `${JSON.stringify(message)}\n`;
}

/** Returns nothing for a line that no host of ours would send. */
export function parseMessage(line: string): HostMessage | undefined {
  try {
    const { phrases, refused, ok, text, trace } = JSON.parse(line) as Record<string, unknown>;
    if (Array.isArray(phrases)) return { phrases: phrases.map(String) };
    if (typeof refused === 'string') return { refused };
    if (typeof ok === 'boolean' && typeof text === 'string') return { ok, text };
    return typeof trace === 'string' ? { trace } : undefined;
  } catch {
    return undefined;
  }
}

/** A stream's lines, read no sooner than they are asked for. Leaves the stream open. */
export async function* readLines(stream: Readable, limit: number): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  let length = 0;
  const add = (part: Buffer): void => {
    parts.push(part);
    length += part.length;
    if (length > limit) throw new StunmuxError('LIMIT_EXCEEDED', `a line of over ${limit} bytes.`);
  };
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    let rest = chunk as Buffer;
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      add(rest.subarray(0, end));
      yield Buffer.concat(parts).toString();
      parts = [];
      length = 0;
      rest = rest.subarray(end + 1);
    }
    add(rest);
  }
  if (length > 0) yield Buffer.concat(parts).toString();
}
