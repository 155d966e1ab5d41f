// Asterisk's user usually owns the directory, and we usually run as root. A link that this user
// puts there must not borrow our rights.
import type { Stats } from 'node:fs';
import { lstat, readlink, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, parse, sep } from 'node:path';
import { printable, StunmuxError } from '../../../lib/index.js';
import { unlessMissing } from './errors.js';

/** Linux's own limit. */
const MAX_LINKS = 40;

export interface Destination {
  /** Has no link in it. The file need not exist. */
  readonly path: string;
  /** The links on the way that belong neither to root nor to us. */
  readonly foreignLinks: readonly { readonly path: string; readonly uid: number }[];
}

/** Like `realpath`, but notes whose links it follows, and follows a dangling one too. */
export async function destinationOf(absolutePath: string): Promise<Destination> {
  const foreignLinks = [];
  const names = absolutePath.split(sep);
  let path = parse(absolutePath).root;
  let links = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    path = join(path, name);
    const stats = await unlessMissing(path, lstat(path));
    if (!stats?.isSymbolicLink()) continue;
    const target = await readlink(path);
    const { ino, ctimeMs } = await lstat(path);
    if (++links > MAX_LINKS || ino !== stats.ino || ctimeMs !== stats.ctimeMs) {
      throw unstableLinks(absolutePath);
    }
    if (![0, process.geteuid?.()].includes(stats.uid)) foreignLinks.push({ path, uid: stats.uid });
    names.unshift(...target.split(sep));
    path = isAbsolute(target) ? parse(target).root : dirname(path);
  }
  return { path, foreignLinks };
}

/** The owner of a file, or of the folder for a new one. Refuses it to anyone else's link. */
export async function requireOwner(
  destination: Destination,
  at = destination.path,
): Promise<Stats> {
  const stats = (await unlessMissing(at, lstat(at))) ?? (await lstat(`${dirname(at)}${sep}.`));
  requireOwnedBy(destination, stats);
  return stats;
}

export function requireOwnedBy({ path, foreignLinks }: Destination, { uid }: Stats): void {
  const link = foreignLinks.find((each) => each.uid !== uid);
  if (!link) return;
  throw new StunmuxError(
    'FILE_FAILED',
    `${printable(link.path)} is a link of user ${link.uid}, who does not own ${printable(path)}, so nothing is written there. If the link is right, give it to root with "chown -h".`,
  );
}

/** For a path at which nothing was found: says so if it is a link, which `ls` does show. */
export async function danglingLink(path: string): Promise<string | undefined> {
  const target = await readlink(path).catch(() => undefined);
  if (target === undefined || (await unlessMissing(path, stat(path)))) return undefined;
  return `${printable(path)} is a dangling link to ${printable(target)}`;
}

export function unstableLinks(path: string): StunmuxError {
  return new StunmuxError(
    'FILE_FAILED',
    `the links on the way to ${printable(path)} loop, or keep changing. Check who makes them.`,
  );
}
