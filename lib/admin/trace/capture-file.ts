import { constants, type FileHandle, lstat, open, rm } from 'node:fs/promises';
import { StunmuxError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { isCapture } from '../../pcap/file-kind.js';
import { fileHeader } from '../../pcap/write.js';
import { describeFileError, unlessMissing } from '../file-errors.js';

const MAX_CAPTURE_MIB = 64;
/** What may wait in memory for a slow disk. */
const MAX_BUFFERED_BYTES = 2 ** 20;

/** A pcap file that is written in the background, so that a slow disk never delays media. */
export class CaptureFile {
  readonly path: string;
  /** Those that are in the file. */
  packets = 0;
  /** Those that the disk was too slow for. */
  leftOut = 0;
  /** Why the file takes no more. */
  failure: string | undefined;
  readonly #handle: FileHandle;
  readonly #onFailure: () => void;
  #waiting: Buffer[] = [];
  #writtenBytes = fileHeader().length;
  #acceptedBytes = this.#writtenBytes;
  #writing: Promise<void> | undefined;

  static async create(path: string, onFailure: () => void): Promise<CaptureFile> {
    try {
      await removeOldCapture(path);
      return new CaptureFile(path, await createPrivately(path), onFailure);
    } catch (cause) {
      const message = `cannot capture to ${printable(path)}: ${describeFileError(cause)}.`;
      throw new StunmuxError('FILE_FAILED', message, { cause });
    }
  }

  private constructor(path: string, handle: FileHandle, onFailure: () => void) {
    this.path = path;
    this.#handle = handle;
    this.#onFailure = onFailure;
  }

  /** False once someone has moved or removed it. */
  async isStillAt(path: string): Promise<boolean> {
    const [own, found] = await Promise.all([this.#handle.stat(), lstat(path).catch(() => {})]);
    return own.dev === found?.dev && own.ino === found.ino;
  }

  append(record: Buffer): void {
    if (this.failure) return;
    const size = this.#acceptedBytes + record.length;
    if (size > MAX_CAPTURE_MIB * 2 ** 20) {
      this.#fail(`it reached ${MAX_CAPTURE_MIB} MiB`);
    } else if (size - this.#writtenBytes > MAX_BUFFERED_BYTES) {
      this.leftOut++;
    } else {
      this.#acceptedBytes = size;
      this.#waiting.push(record);
      this.#writing ??= this.#writeWaiting();
    }
  }

  /** Never rejects: a failure is in `failure`. */
  async close(): Promise<void> {
    await this.#writing;
    await this.#handle.close().catch((error) => {
      this.failure ??= describeFileError(error);
    });
  }

  async #writeWaiting(): Promise<void> {
    try {
      while (this.#waiting.length > 0) {
        const records = this.#waiting;
        this.#waiting = [];
        const batch = Buffer.concat(records);
        await this.#handle.writeFile(batch);
        this.#writtenBytes += batch.length;
        this.packets += records.length;
      }
    } catch (error) {
      this.#fail(describeFileError(error));
      // Half a record would make readers call the whole file damaged.
      await this.#handle.truncate(this.#writtenBytes).catch(() => {});
    }
    this.#writing = undefined;
  }

  #fail(failure: string): void {
    this.failure = failure;
    this.#onFailure();
  }
}

/** Removed and not truncated, so that its mode, owner, links and readers get nothing new. */
async function removeOldCapture(path: string): Promise<void> {
  const old = await lstat(path).catch(unlessMissing);
  if (!old) return;
  if (!old.isFile() || !isCapture(await firstBytes(path))) {
    throw new Error('it exists and is not a capture. Name another file');
  }
  await rm(path);
}

async function firstBytes(path: string): Promise<Buffer> {
  const handle = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(4), 0, 4, 0);
    return buffer.subarray(0, bytesRead);
  } finally {
    await handle.close();
  }
}

async function createPrivately(path: string): Promise<FileHandle> {
  const handle = await open(path, 'wx', 0o600);
  try {
    await handle.writeFile(fileHeader());
    return handle;
  } catch (error) {
    await Promise.allSettled([handle.close(), rm(path)]);
    throw error;
  }
}
