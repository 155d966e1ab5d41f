import { parseHostPort } from '../../lib/index.js';
import type { AmiOptions } from '../asterisk/index.js';
import { type FlagValues, UsageError } from './flags.js';
import { readCaFile, readSecret } from './secrets.js';

export const AMI_HELP = `  --ami USER@HOST[:PORT] reach Asterisk through AMI; the secret is in STUNMUX_AMI_SECRET
  --ami-secret-file FILE or in this file
  --ami-tls              use TLS, by default on port 5039
  --ami-ca FILE          use TLS, and trust this certificate`;

export const AMI_FLAGS = {
  ami: { type: 'string' },
  'ami-secret-file': { type: 'string' },
  'ami-tls': { type: 'boolean' },
  'ami-ca': { type: 'string' },
} as const;

export const AMI_NEEDS = [
  ['ami', ['asterisk-dir']],
  ['ami-secret-file', ['ami']],
  ['ami-tls', ['ami']],
  ['ami-ca', ['ami']],
] as const;

const SECRET_SOURCES = 'STUNMUX_AMI_SECRET, or in a file named by --ami-secret-file';

export async function readAmi(
  flags: FlagValues<typeof AMI_FLAGS>,
): Promise<AmiOptions | undefined> {
  if (flags.ami === undefined) return undefined;
  // No message repeats the flag, in case a secret was typed into it.
  const [, username, server] = /^\s*(\S.*)@([^@]+)$/.exec(flags.ami) ?? [];
  if (!username || !server) throw new UsageError('--ami needs USER@HOST or USER@HOST:PORT.');
  if (username.includes(':')) {
    throw new UsageError(
      `--ami takes no secret, as others can see it. Put it in ${SECRET_SOURCES}.`,
    );
  }
  const secret = await readSecret(flags, 'ami-secret-file', 'STUNMUX_AMI_SECRET');
  if (!secret) throw new UsageError(`--ami needs the user's secret in ${SECRET_SOURCES}.`);
  const ca = await readCaFile(flags, 'ami-ca');
  const ami = { ...parseHostPort(server), username, secret, tls: ca ? { ca } : flags['ami-tls'] };
  (await import('../asterisk/control/ami.js')).requireAmi(ami);
  return ami;
}
