import { once } from 'node:events';
import { linkSync, lstatSync, rmSync, type Stats } from 'node:fs';
import { chmod, lstat, mkdtemp, rm } from 'node:fs/promises';
import { connect, type Server } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { codeOf, invalidArgument, StunmuxError } from '../../base/errors.js';
import { printable } from '../../base/printable.js';
import { describeFileError, unlessMissing } from '../file-errors.js';

/** The kernel's limit. Node would silently cut a longer path short. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;
/** As long as the name under which the socket is first bound. */
const STAGED_NAME = '.XXXXXX/s';

export function requireSocketPath(path: string): void {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalidArgument('a control socket needs a path, such as /run/stunmux.sock.');
  }
  const lengths = [path, `${dirname(path)}/${STAGED_NAME}`].map((name) => Buffer.byteLength(name));
  const excess = Math.max(...lengths) - MAX_PATH_BYTES;
  if (excess > 0) {
    throw invalidArgument(
      `${printable(path)} is ${excess} ${excess === 1 ? 'byte' : 'bytes'} too long for a Unix socket. Use a shorter directory, such as /run.`,
    );
  }
}

/** Node takes a path that is all digits for a TCP port. */
export function socketAddress(path: string): { path: string } {
  return { path: path.includes('/') ? path : `./${path}` };
}

/**
 * Listens on a Unix socket that only our user can ever reach. Returns the way to remove it.
 *
 * `bind` takes its mode from the umask, which the host's other threads share. So the socket is
 * made in a private directory, and linked into place once its mode is right.
 */
export async function listenPrivately(server: Server, path: string): Promise<() => void> {
  requireSocketPath(path);
  let staging: string | undefined;
  try {
    staging = await mkdtemp(`${dirname(path)}/.`);
    const staged = join(staging, 's');
    await once(server.listen({ path: staged, exclusive: true }), 'listening');
    await chmod(staged, 0o600);
    const own = await lstat(staged);
    const stale = await findStale(path);
    // In one go, which leaves a second process that starts just now next to no gap.
    if (stale) removeIfStill(path, stale);
    linkSync(staged, path);
    const absolute = resolve(path);
    return () => removeIfStill(absolute, own);
  } catch (cause) {
    server.close();
    throw explain(path, cause);
  } finally {
    if (staging) await rm(staging, { recursive: true, force: true });
  }
}

/** The socket that a dead process left at `path`. Throws if anything else is there. */
async function findStale(path: string): Promise<Stats | undefined> {
  const found = await lstat(path).catch(unlessMissing);
  if (!found) return undefined;
  if (!found.isSocket()) throw new Error('it exists and is not a socket. Name another path');
  const probe = connect(socketAddress(path));
  try {
    await once(probe, 'connect');
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') return found;
    return unlessMissing(error);
  } finally {
    probe.destroy();
  }
}

function removeIfStill(path: string, { dev, ino }: Stats): void {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found?.isSocket() && found.dev === dev && found.ino === ino) rmSync(path, { force: true });
}

function explain(path: string, cause: unknown): StunmuxError {
  // EAGAIN comes from a listener that is too busy to take our probe.
  const isLive = codeOf(cause) === 'EEXIST' || codeOf(cause) === 'EAGAIN';
  const why = isLive
    ? 'a running process listens there. Stop it, or name another path'
    : describeFileError(cause);
  return new StunmuxError(
    isLive ? 'ADDRESS_IN_USE' : 'SOCKET_FAILED',
    `cannot make the control socket ${printable(path)}: ${why}.`,
    { cause },
  );
}
