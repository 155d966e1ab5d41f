import { StunmuxError } from '../../lib/base/errors.js';
import { UsageError } from './flags.js';

type FileFlags<Flag extends string> = { readonly [Key in Flag]?: string | undefined };

/** From the file that a flag names, or else from a variable. Never from a flag, which others see. */
export async function readSecret<Flag extends string>(
  flags: FileFlags<Flag>,
  flag: Flag,
  variable: string,
): Promise<string | undefined> {
  const fromVariable = process.env[variable];
  // Or every program that we start would have it.
  delete process.env[variable];
  const fromFile = await readFlagFile(flags, flag);
  const secret = (fromFile ?? fromVariable)?.trim();
  if (!secret || !/[\r\n]/.test(secret)) return secret;
  throw new UsageError(`the secret in ${fromFile ? `--${flag}` : variable} must be one line.`);
}

export async function readCaFile<Flag extends string>(
  flags: FileFlags<Flag>,
  flag: Flag,
): Promise<string | undefined> {
  const ca = await readFlagFile(flags, flag);
  if (ca?.includes('-----BEGIN') === false) throw new UsageError(`--${flag} needs a PEM file.`);
  return ca;
}

/** A mistyped path is bad usage, after which systemd does not start the command again. */
async function readFlagFile<Flag extends string>(
  flags: FileFlags<Flag>,
  flag: Flag,
): Promise<string | undefined> {
  const path = flags[flag];
  if (path === undefined) return undefined;
  const { readText } = await import('./serve/text-file.js');
  return readText(`--${flag}`, path).catch((error) => {
    throw error instanceof StunmuxError ? new UsageError(error.message) : error;
  });
}
