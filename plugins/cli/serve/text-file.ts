import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { printable, StunmuxError } from '../../../lib/index.js';

const MAX_FILE_BYTES = 1 << 20;

const FAILURES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
};

/** Reads the file or pipe that a flag names, in UTF-8 or UTF-16, without its BOM. */
export async function readText(flag: string, path: string): Promise<string> {
  const failure = `${flag}: cannot read ${printable(path)}`;
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch(
    (cause: NodeJS.ErrnoException) => {
      const why = FAILURES[cause.code ?? ''] ?? printable(cause.message);
      throw new StunmuxError('FILE_FAILED', `${failure}: ${why}.`, { cause });
    },
  );
  if (bytes.length > MAX_FILE_BYTES) {
    throw new StunmuxError('LIMIT_EXCEEDED', `${failure}: it is larger than 1 MiB.`);
  }
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

function encodingOf(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe') return 'utf-16le';
  return mark === 'feff' ? 'utf-16be' : 'utf-8';
}
