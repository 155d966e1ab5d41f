import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { isGzip } from './file-kind.js';

const CHUNK_BYTES = 2 ** 20;
const GUNZIP_CHUNK_BYTES = 2 ** 16;

/** Each chunk is valid only until the next, so that a large file leaves no garbage. */
export async function* fileChunks(path: string): AsyncGenerator<Uint8Array> {
  const file = await open(path);
  try {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (;;) {
      const { bytesRead } = await file.read(buffer, 0, CHUNK_BYTES, null);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

/** The same bytes, unpacked if they are gzip. A cut gzip file gives what it has. */
export async function* unpacked(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const chunks = source[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => chunks };
  try {
    let start = Buffer.alloc(0);
    while (start.length < 2) {
      const next = await chunks.next();
      if (next.done) break;
      start = Buffer.concat([start, next.value]);
    }
    if (isGzip(start)) {
      const options = { chunkSize: GUNZIP_CHUNK_BYTES, finishFlush: constants.Z_SYNC_FLUSH };
      // A failure reaches the reader through the last stream.
      yield* pipeline(copies(start, rest), createGunzip(options), () => {});
    } else {
      yield start;
      yield* rest;
    }
  } finally {
    // Not awaited: a source that is waiting for input would hold up the end.
    chunks.return?.().catch(() => {});
  }
}

/** zlib reads its input later, on another thread. */
async function* copies(start: Buffer, rest: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  yield start;
  for await (const chunk of rest) yield Buffer.from(chunk);
}
