import type { LiveSystem } from '../../../lib/diagnose/live.js';
import { printable } from '../../../lib/index.js';
import { AMI_FLAGS, AMI_HELP, AMI_NEEDS, readAmi } from '../ami-flags.js';
import { type FlagValues, parseDuration, parseFamily, requireCompanions } from '../flags.js';
import { namedOrPublicServers } from '../servers.js';

export const LIVE_HELP = `  --asterisk-dir DIR     also check the Asterisk configured in DIR, and its NAT; changes nothing
  --server HOST[:PORT]   a STUN server; one with RFC 5780 also tests the RTP range
                         (default: STUNMUX_SERVERS, or else Google's and Cloudflare's)
  --family 4|6           which transports to check (default: 4)
  --timeout 5s           how long each test of the NAT may take
${AMI_HELP}`;

export const LIVE_FLAGS = {
  'asterisk-dir': { type: 'string' },
  server: { type: 'string', multiple: true },
  family: { type: 'string' },
  timeout: { type: 'string' },
  ...AMI_FLAGS,
} as const;

const NEEDS = [
  ['server', ['asterisk-dir']],
  ['family', ['asterisk-dir']],
  ['timeout', ['asterisk-dir']],
  ...AMI_NEEDS,
] as const;

type Flags = FlagValues<typeof LIVE_FLAGS>;

/** Undefined without --asterisk-dir, and then no packet is sent. */
export async function inspectLive(flags: Flags): Promise<LiveSystem | undefined> {
  requireCompanions(flags, NEEDS);
  const directory = flags['asterisk-dir'];
  if (directory === undefined) return undefined;
  const { inspectAsterisk } = await import('../../asterisk/diagnose/inspect.js');
  return inspectAsterisk({
    directory,
    ami: await readAmi(flags),
    servers: namedOrPublicServers(flags.server),
    family: parseFamily(flags.family) ?? 'IPv4',
    timeout: parseDuration('--timeout', flags.timeout ?? '5s'),
    externipCommand: externipCommand(flags),
  });
}

/** `externip` takes the same flags, so the fix can be pasted as it is. */
function externipCommand(flags: Flags): string {
  const words = Object.keys(LIVE_FLAGS).flatMap((name) =>
    [flags[name as keyof Flags] ?? []]
      .flat()
      .map((value) => (typeof value === 'string' ? `--${name} ${shellWord(value)}` : `--${name}`)),
  );
  return printable(['stunmux externip', ...words].join(' '), 1000);
}

function shellWord(text: string): string {
  return /^[\w@:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
