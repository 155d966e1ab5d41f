import { existsSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { delimiter, isAbsolute, resolve } from 'node:path';
import { throwIfAborted } from '../base/abort.js';
import { invalidArgument, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { isHostAddress } from '../net/address.js';

export interface HelperOptions {
  /** The folder with GNUnet's helper programs. By default, PATH and the usual folders. */
  readonly helperDir?: string | undefined;
  readonly signal?: AbortSignal | undefined;
}

const MULTIARCH: Record<string, string> = {
  x64: 'x86_64-linux-gnu',
  arm64: 'aarch64-linux-gnu',
  arm: 'arm-linux-gnueabihf',
  ia32: 'i386-linux-gnu',
};
const LIBRARY_FOLDERS = [
  `/usr/lib/${MULTIARCH[process.arch] ?? `${process.arch}-linux-gnu`}`,
  '/usr/lib',
  '/usr/lib64',
  '/usr/local/lib',
];

/** The helpers end in a moment, and say a line or two. */
const RUN_TIMEOUT_MS = 10_000;
export const MAX_STDERR_BYTES = 4096;

function usualFolders(): string[] {
  // A relative entry would let the current folder choose a program that runs with raw sockets.
  const path = (process.env.PATH ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
  return [...path, ...LIBRARY_FOLDERS.map((folder) => `${folder}/gnunet/libexec`)];
}

export function findHelper(role: 'server' | 'client', helperDir: string | undefined): string {
  const name = `gnunet-helper-nat-${role}`;
  for (const folder of helperDir === undefined ? usualFolders() : [helperDir]) {
    const file = resolve(folder, name);
    if (existsSync(file)) return file;
  }
  const where = helperDir === undefined ? 'on this host' : `in "${printable(helperDir)}"`;
  throw new StunmuxError(
    'HELPER_UNAVAILABLE',
    `there is no ${name} ${where}. Install GNUnet, or set helperDir to the folder that has it.`,
  );
}

/** Runs a helper to its end, and returns its stderr, which tells more than its exit code. */
export async function runHelper(
  file: string,
  args: string[],
  signal: AbortSignal | undefined,
): Promise<{ succeeded: boolean; stderr: string }> {
  const { execFile } = await import('node:child_process');
  throwIfAborted(signal);
  const options = { signal, timeout: RUN_TIMEOUT_MS, maxBuffer: MAX_STDERR_BYTES };
  const [error, stderr] = await new Promise<[(Error & { code?: unknown }) | null, string]>((done) =>
    execFile(file, args, options, (failure, _, text) => done([failure, text])),
  );
  throwIfAborted(signal);
  // A number is the program's own exit code. Anything else means that it did not start or end.
  if (error && typeof error.code !== 'number') throw helperFailure(file, error.message);
  return { succeeded: !error, stderr };
}

export function helperFailure(file: string, stderr: string): StunmuxError {
  const program = printable(file, 1024);
  const said = printable(stderr.trim().split('\n').at(-1) || 'no reason given');
  return new StunmuxError(
    'HELPER_UNAVAILABLE',
    /opening RAW socket/i.test(stderr)
      ? `${program} may not open raw sockets. Allow that with "setcap cap_net_raw+ep" on the file.`
      : `${program} failed (${said}).`,
  );
}

/** Also keeps anything that looks like a flag off a helper's command line. */
export function requireIPv4(name: string, address: string): string {
  if (typeof address === 'string' && isIPv4(address) && isHostAddress(address)) return address;
  throw invalidArgument(
    `${name} must be a host's IPv4 address, not "${printable(String(address))}".`,
  );
}
