// The Asterisk Manager Interface: one banner line, then blocks of `Name: value` lines that each end
// in a blank line.
import { invalidArgument } from '../../../lib/base/errors.js';
import { StunmuxError } from '../../../lib/index.js';
import { MAX_REPLY_BYTES } from './replies.js';

/** The values of each header, by its lower-case name. The banner is `banner`. */
export type AmiMessage = ReadonlyMap<string, readonly string[]>;

/** Asterisk would take the rest of a longer line for a new one. */
const MAX_LINE_BYTES = 1000;

export function formatAction(headers: Readonly<Record<string, string>>): Buffer {
  const lines = Object.entries(headers).map(([name, value]) => {
    const line = `${name}: ${value}`;
    if (!/[\r\n\0]/.test(line) && Buffer.byteLength(line) <= MAX_LINE_BYTES) return line;
    throw invalidArgument(`AMI's ${name} must be one line of at most ${MAX_LINE_BYTES} bytes.`);
  });
  return Buffer.from(`${lines.join('\r\n')}\r\n\r\n`);
}

/** Splits what a server sends into messages, however TCP has cut it up. */
export class AmiReader {
  #line: Buffer[] = [];
  #message: Map<string, string[]> | undefined;
  #bytes = 0;

  /** Throws if a message grows over the limit. */
  push(chunk: Buffer): AmiMessage[] {
    const messages: AmiMessage[] = [];
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf('\n', start) + 1 || chunk.length;
      this.#line.push(chunk.subarray(start, end));
      this.#bytes += end - start;
      if (this.#bytes > MAX_REPLY_BYTES) {
        throw new StunmuxError('LIMIT_EXCEEDED', 'AMI sent a message of over 1 MiB.');
      }
      const message = chunk[end - 1] === 0x0a ? this.#endLine() : undefined;
      if (message) messages.push(message);
      start = end;
    }
    return messages;
  }

  #endLine(): AmiMessage | undefined {
    const line = Buffer.concat(this.#line)
      .toString()
      .replace(/\r?\n$/, '');
    this.#line = [];
    const message = this.#message;
    if (!message || line === '') {
      this.#message = new Map();
      this.#bytes = 0;
      return message ?? new Map([['banner', [line]]]);
    }
    const [, name = '', value = ''] = /^([^:]*): ?(.*)/s.exec(line) ?? [];
    const values = message.get(name.toLowerCase()) ?? [];
    values.push(value);
    message.set(name.toLowerCase(), values);
    return undefined;
  }
}
