import { throwIfAborted, untilAborted } from '../base/abort.js';
import { codeOf, invalidArgument, messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { describeOtherFile } from '../pcap/file-kind.js';
import type { Frame } from '../pcap/frame.js';
import { type CaptureEnd, FrameReader } from '../pcap/frame-reader.js';
import { fileChunks, unpacked } from '../pcap/source.js';

/** A path, a whole file's bytes, or a stream of them. */
export type CaptureSource = string | Uint8Array | AsyncIterable<Uint8Array>;

export interface CaptureListener {
  frame(frame: Frame): void;
  /** After each chunk, with the bytes taken from the source so far. */
  chunk(bytes: number): void;
}

const SLICE_BYTES = 2 ** 20;

const FILE_FAULTS: Readonly<Record<string, string>> = {
  EACCES: 'permission denied',
  EISDIR: 'it is a directory',
  ENOENT: 'there is no such file',
};

/** Throws `FILE_FAILED` if the source cannot be read or is no capture. */
export async function readCapture(
  source: CaptureSource,
  listener: CaptureListener,
  signal: AbortSignal | undefined,
): Promise<Exclude<CaptureEnd, 'foreign'>> {
  throwIfAborted(signal);
  const reader = new FrameReader(listener.frame);
  let bytes = 0;
  const chunks = unpacked(
    counting(chunksOf(source), (length) => {
      bytes += length;
    }),
  );
  let isDamaged = false;
  const next = (): Promise<Uint8Array | undefined> =>
    chunks.next().then(
      ({ value }) => value,
      (error: unknown) => {
        isDamaged = codeOf(error)?.startsWith('Z_') ?? false;
        if (isDamaged) return undefined;
        if (error instanceof StunmuxError) throw error;
        throw unreadable(
          source,
          `${FILE_FAULTS[codeOf(error) ?? ''] ?? printable(messageOf(error))}.`,
        );
      },
    );
  try {
    for (;;) {
      const chunk = await untilAborted(next(), signal);
      if (!chunk || !reader.push(chunk)) break;
      listener.chunk(bytes);
    }
  } finally {
    // Not awaited: a stream that is waiting for input would hold up the end.
    chunks.return(undefined).catch(() => {});
  }
  const end = reader.end();
  if (end !== 'foreign') return isDamaged ? 'damaged' : end;
  throw unreadable(
    source,
    `it is ${isDamaged ? 'a damaged gzip file.' : describeOtherFile(reader.sample)}`,
  );
}

export function unreadable(source: CaptureSource, reason: string): StunmuxError {
  const name = typeof source === 'string' ? printable(source) : 'the input';
  return new StunmuxError('FILE_FAILED', `cannot read ${name}: ${reason}`);
}

function chunksOf(source: CaptureSource): AsyncIterable<Uint8Array> | Iterable<Uint8Array> {
  if (typeof source === 'string') return fileChunks(source);
  if (source instanceof Uint8Array) {
    return Array.from({ length: Math.ceil(source.length / SLICE_BYTES) }, (_, index) =>
      source.subarray(index * SLICE_BYTES, (index + 1) * SLICE_BYTES),
    );
  }
  if (typeof source?.[Symbol.asyncIterator] === 'function') return source;
  throw invalidArgument('the capture must be a path, a Uint8Array or a stream.');
}

async function* counting(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  onChunk: (length: number) => void,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    if (!(chunk instanceof Uint8Array))
      throw invalidArgument('the stream must give bytes, not text.');
    onChunk(chunk.length);
    yield chunk;
  }
}
