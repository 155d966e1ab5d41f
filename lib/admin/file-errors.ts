import { codeOf, messageOf, OUT_OF_DESCRIPTORS } from '../base/errors.js';
import { printable } from '../base/printable.js';

const FILE_ERRORS: Record<string, string> = {
  EACCES: 'permission denied',
  EDQUOT: 'the disk quota is used up',
  EMFILE: OUT_OF_DESCRIPTORS,
  ENAMETOOLONG: 'the name is too long',
  ENOENT: 'its directory does not exist',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'a part of the path is not a directory',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
};

/** Why a file could not be made or written, in words that fit after a colon. */
export function describeFileError(error: unknown): string {
  return FILE_ERRORS[codeOf(error) ?? ''] ?? printable(messageOf(error));
}

/** For `.catch`, where a file that is not there is no failure. */
export function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}
