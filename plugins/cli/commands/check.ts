import {
  checkNat,
  findGateway,
  formatDuration,
  formatReport,
  type LifetimeProgress,
  StunmuxError,
} from '../../../lib/index.js';
import { describeError, NO_PORT_TO_FORWARD } from '../advice.js';
import { parseDuration, parseFamily, parseFlags } from '../flags.js';
import { tell } from '../log.js';
import { forecastOf, toJson } from '../natcheck.js';
import { areServersFromVariable, namedOrPublicServers } from '../servers.js';
import { paint, showProgress } from '../terminal.js';

export const help = `Usage: stunmux check [options]

Finds out what kind of NAT is in the way, and says what to configure.

  --server HOST[:PORT]   a STUN server: one with RFC 5780, or else at least two
                         (default: STUNMUX_SERVERS, or else Google's and Cloudflare's)
  --timeout 5s           what is not known by then is reported as untested
  --family 4|6           (default: both, each on its own)
  --gateway IP           ask this router for its own address, to find CGNAT or double NAT
  --lifetime             also measure how long an idle mapping lasts; takes up to 2 minutes
  --json                 print natcheck's fields, and more
  --verbose              list every probe

Exit code: 0 if STUN gets through, 1 if not or if that is unknown, 2 if no server answered.`;

const FLAGS = {
  server: { type: 'string', multiple: true },
  timeout: { type: 'string', default: '5s' },
  family: { type: 'string' },
  gateway: { type: 'string' },
  lifetime: { type: 'boolean' },
  json: { type: 'boolean' },
  verbose: { type: 'boolean' },
} as const;

const HEADLINE_COLOURS = ['green', 'yellow', 'red'] as const;

export async function run(args: string[]): Promise<number> {
  const { values } = parseFlags({ args, options: FLAGS });
  const timeout = parseDuration('--timeout', values.timeout);
  const options = {
    servers: namedOrPublicServers(values.server),
    timeout,
    family: parseFamily(values.family),
    gatewayAddress: values.gateway && (await externalAddressOf(values.gateway, timeout)),
    lifetime: values.lifetime,
    onProgress: showLifetimeProgress,
  };
  showProgress('Checking…');
  const report = await checkNat(options).finally(() => showProgress(''));

  const { exitCode } = forecastOf(report);
  if (values.json) {
    console.log(JSON.stringify(toJson(report), undefined, 2));
  } else {
    const text = formatReport(report, { verbose: values.verbose });
    console.log(text.replace(/.*/, (headline) => paint(HEADLINE_COLOURS[exitCode], headline)));
  }
  if (report.mapping === 'Blocked' && areServersFromVariable()) {
    tell('the servers come from STUNMUX_SERVERS.');
  }
  return exitCode;
}

/** It is only evidence, so the check goes on without it. */
async function externalAddressOf(address: string, timeout: number): Promise<string | undefined> {
  try {
    const gateway = await findGateway({ gateway: address, timeout });
    return await gateway.externalAddress().finally(() => gateway.close());
  } catch (error) {
    if (!(error instanceof StunmuxError) || error.code === 'INVALID_ARGUMENT') throw error;
    tell(describeError(error, NO_PORT_TO_FORWARD));
    return undefined;
  }
}

function showLifetimeProgress({ survived, next, limit }: LifetimeProgress): void {
  const [lasted, trying, most] = [survived, next, limit].map(formatDuration);
  showProgress(`An idle mapping has lasted ${lasted}; trying ${trying} (up to ${most})…`);
}
