import {
  type CheckOptions,
  checkNat,
  findGateway,
  formatDuration,
  formatReport,
  type LifetimeProgress,
  StunmuxError,
} from '../../../lib/index.js';
import { describeError, NO_PORT_TO_FORWARD } from '../advice.js';
import { forecastOf, toJson } from '../check/natcheck.js';
import { parsePortFlag, portSection } from '../check/port.js';
import type { Section } from '../check/section.js';
import { asStunServers, readTurn, TURN_FLAGS, turnSection } from '../check/turn.js';
import { parseDuration, parseFamily, parseFlags } from '../flags.js';
import { tell } from '../log.js';
import { areServersFromVariable, namedOrPublicServers } from '../servers.js';
import { paint, showProgress } from '../terminal.js';

export const help = `Usage: stunmux check [options]

Finds out what kind of NAT is in the way, and says what to configure.

  --server HOST[:PORT]   a STUN server: one with RFC 5780, or else at least two
                         (default: STUNMUX_SERVERS, or else Google's and Cloudflare's)
  --timeout 5s           what is not known by then is reported as untested
  --family 4|6           (default: both, each on its own)
  --gateway IP           ask this router for its own address, to find CGNAT or double NAT
  --port N               test whether this UDP port is forwarded here; it must be free,
                         and the server needs RFC 5780
  --turn URL             send a packet through this relay: turn:HOST, turns:HOST, or HOST for
                         both. Set STUNMUX_TURN_USER and STUNMUX_TURN_SECRET
  --turn-secret-file FILE  the relay's password, in place of STUNMUX_TURN_SECRET
  --turn-ca FILE         the certificate to trust for turns:
  --lifetime             also measure how long an idle mapping lasts; takes up to 2 minutes
  --json                 print natcheck's fields, and more
  --verbose              list every probe

Exit code: 0 if STUN gets through, 1 if not or if that is unknown, 2 if no server answered.
With --port, 0 means that the port is forwarded; with --turn, that every transport works.`;

const FLAGS = {
  server: { type: 'string', multiple: true },
  timeout: { type: 'string', default: '5s' },
  family: { type: 'string' },
  gateway: { type: 'string' },
  port: { type: 'string' },
  ...TURN_FLAGS,
  lifetime: { type: 'boolean' },
  json: { type: 'boolean' },
  verbose: { type: 'boolean' },
} as const;

const HEADLINE_COLOURS = ['green', 'yellow', 'red'] as const;

export async function run(args: string[]): Promise<number> {
  const { values } = parseFlags({ args, options: FLAGS });
  const timeout = parseDuration('--timeout', values.timeout);
  const port = values.port === undefined ? undefined : parsePortFlag(values.port);
  const hasTurn = values.turn ?? values['turn-secret-file'] ?? values['turn-ca'];
  const turn = hasTurn ? await readTurn(values) : undefined;
  const running = new AbortController();
  const options = {
    servers: namedOrPublicServers(values.server, turn && asStunServers(turn)),
    timeout,
    family: parseFamily(values.family),
    gatewayAddress: values.gateway && (await externalAddressOf(values.gateway, timeout)),
    lifetime: values.lifetime,
    onProgress: showLifetimeProgress,
    signal: running.signal,
  };
  showProgress('Checking…');
  const [nat, ...asked] = await Promise.all([
    natSection(options, values.verbose),
    ...(port === undefined ? [] : [portSection({ ...options, port })]),
    ...(turn ? [turnSection({ ...options, ...turn })] : []),
  ]).finally(() => {
    running.abort();
    showProgress('');
  });

  if (values.json) {
    const fields = Object.assign({}, nat.json, ...asked.map(({ json }) => json));
    console.log(JSON.stringify(fields, undefined, 2));
  } else {
    console.log([...asked, nat].map(coloured).join('\n\n'));
  }
  if (nat.exitCode === 2 && areServersFromVariable())
    tell('the servers come from STUNMUX_SERVERS.');
  // What a flag asks about decides, whatever the kind of NAT.
  if (asked.length === 0) return nat.exitCode;
  return asked.every(({ exitCode }) => exitCode === 0) ? 0 : Math.max(1, nat.exitCode);
}

async function natSection(options: CheckOptions, verbose: boolean | undefined): Promise<Section> {
  const report = await checkNat(options);
  const { exitCode } = forecastOf(report);
  return { exitCode, text: formatReport(report, { verbose }), json: toJson(report) };
}

function coloured({ text, exitCode }: Section): string {
  return text.replace(/.*/, (headline) => paint(HEADLINE_COLOURS[exitCode], headline));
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
