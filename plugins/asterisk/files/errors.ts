import { codeOf, messageOf } from '../../../lib/base/errors.js';
import { printable, StunmuxError } from '../../../lib/index.js';

const FILE_ERRORS: Record<string, string> = {
  EACCES: 'permission denied. Run as root, or as the owner of the directory',
  EPERM: 'not permitted. Run as root, or as the owner of the directory',
  ENOSPC: 'the disk is full. Free some space',
  EDQUOT: 'the disk quota is used up. Free some space',
  EROFS: 'the file system is read-only. Make it writable',
  ENOENT: 'it does not exist',
};

export function fileFailed(verb: string, path: string, cause: unknown): StunmuxError {
  if (cause instanceof StunmuxError) return cause;
  const reason = FILE_ERRORS[codeOf(cause) ?? ''] ?? printable(messageOf(cause));
  return new StunmuxError('FILE_FAILED', `cannot ${verb} ${printable(path)}: ${reason}.`, {
    cause,
  });
}

/** The result of a look at `path`, or undefined if nothing is there. */
export async function unlessMissing<T>(path: string, look: Promise<T>): Promise<T | undefined> {
  try {
    return await look;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return undefined;
    throw fileFailed('read', path, error);
  }
}
