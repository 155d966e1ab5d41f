import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, readdir, readlink, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Change } from '../driver-plan.js';
import { DRIVERS } from '../drivers/index.js';
import { fileFailed } from './errors.js';
import {
  type Destination,
  destinationOf,
  requireOwnedBy,
  requireOwner,
  unstableLinks,
} from './links.js';

/** Hidden, so that no `#include *` reads half a file. */
const TEMPORARY_FILE = /^\.stunmux-[\da-f]+\.tmp$/;

export async function writeChange(directory: string, change: Change): Promise<void> {
  const { module, action, path, content } = change;
  try {
    const destination = await destinationOf(path);
    await withFolderHeld(destination.path, (held) =>
      action === 'append'
        ? append(held, destination, content)
        : replace(held, destination, content, join(directory, DRIVERS[module].file)),
    );
  } catch (error) {
    throw fileFailed('write', path, error);
  }
}

export async function removeFile(path: string): Promise<void> {
  await rm(path, { force: true }).catch((error) => {
    throw fileFailed('delete', path, error);
  });
}

/**
 * Gives `work` a name for `path` that stays in its folder, even if someone puts a link in the
 * folder's place meanwhile. Node has no openat(2), so this takes Linux's /proc.
 */
function withFolderHeld(path: string, work: (held: string) => Promise<void>): Promise<void> {
  return withFile(dirname(path), constants.O_RDONLY | constants.O_DIRECTORY, async (folder) => {
    const handle = `/proc/self/fd/${folder.fd}`;
    const opened = await readlink(handle).catch(() => undefined);
    if (opened && opened !== dirname(path)) throw unstableLinks(path);
    await work(opened ? join(handle, basename(path)) : path);
    // Some file systems cannot sync a folder.
    await folder.sync().catch(() => {});
  });
}

/** Readers see the old file or the new one, also after a power cut. */
async function replace(
  path: string,
  destination: Destination,
  content: Uint8Array,
  ownedLike: string,
): Promise<void> {
  // At the end of a user's link, it has to remain that user's.
  const { uid, gid } = await (destination.foreignLinks.length > 0
    ? requireOwner(destination, path)
    : stat(ownedLike));
  const folder = dirname(path);
  await removeTemporaryFiles(folder);
  const temporary = join(folder, `.stunmux-${randomBytes(6).toString('hex')}.tmp`);
  try {
    await withFile(temporary, 'wx', async (file) => {
      await file.writeFile(content);
      // It holds no secret. So all may read it, and Asterisk can even where chown is denied.
      await file.chmod(0o644);
      await file.chown(uid, gid).catch(() => {});
      await file.sync();
    });
    await rename(temporary, path);
  } finally {
    await rm(temporary, { force: true });
  }
}

/** In place, which keeps the owner, the mode, ACLs, labels and links as a new file would not. */
function append(path: string, destination: Destination, content: Uint8Array): Promise<void> {
  const flags = constants.O_WRONLY | constants.O_APPEND | constants.O_NOFOLLOW;
  return withFile(path, flags, async (file) => {
    const before = await file.stat();
    requireOwnedBy(destination, before);
    try {
      await file.writeFile(content);
      await file.sync();
    } catch (error) {
      // A full disk may have taken the first part of the line.
      await file.truncate(before.size);
      throw error;
    }
  });
}

/** What killed runs have left. The caller holds the lock, so none is in use. */
async function removeTemporaryFiles(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    if (TEMPORARY_FILE.test(name)) await rm(join(folder, name), { force: true });
  }
}

async function withFile(
  path: string,
  flags: string | number,
  work: (file: FileHandle) => Promise<void>,
): Promise<void> {
  const file = await open(path, flags);
  try {
    await work(file);
  } finally {
    await file.close();
  }
}
