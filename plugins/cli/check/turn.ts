import { oneOf } from '../../../lib/base/wording.js';
import { wrap } from '../../../lib/check/format.js';
import { checkRelays, type RelayCheckOptions, type RelayReport } from '../../../lib/check/relay.js';
import { formatEndpoint } from '../../../lib/net/endpoint.js';
import { formatServer, type ServerName } from '../../../lib/stun/server-name.js';
import { parseRelayUrl } from '../../../lib/turn/ice-servers.js';
import { type FlagValues, UsageError } from '../flags.js';
import { readCaFile, readSecret } from '../secrets.js';
import type { Section } from './section.js';

export const TURN_FLAGS = {
  turn: { type: 'string', multiple: true },
  'turn-secret-file': { type: 'string' },
  'turn-ca': { type: 'string' },
} as const;

export type TurnSettings = Pick<RelayCheckOptions, 'servers' | 'username' | 'credential' | 'tls'>;

const MAX_TRANSPORTS = 32;
const SOURCES =
  'Put the user name in STUNMUX_TURN_USER, and the password in STUNMUX_TURN_SECRET or in a file named by --turn-secret-file.';

export async function readTurn(flags: FlagValues<typeof TURN_FLAGS>): Promise<TurnSettings> {
  const urls = flags.turn?.flatMap((flag) => flag.split(','));
  if (!urls) throw new UsageError('--turn-secret-file and --turn-ca need --turn.');
  if (urls.some((url) => url.includes('@'))) {
    throw new UsageError(`--turn takes no password, as others can see it. ${SOURCES}`);
  }
  const servers = [
    ...new Map(urls.flatMap(serversOf).map((one) => [JSON.stringify(one), one])).values(),
  ];
  if (servers.length > MAX_TRANSPORTS) throw new UsageError('--turn names too many relays.');
  const username = process.env.STUNMUX_TURN_USER?.trim();
  const credential = await readSecret(flags, 'turn-secret-file', 'STUNMUX_TURN_SECRET');
  if (!username || !credential) throw new UsageError(`--turn needs credentials. ${SOURCES}`);
  const ca = await readCaFile(flags, 'turn-ca');
  return { servers, username, credential, tls: { ca } };
}

/** A bare host stands for every transport, and with a port for those that can share one. */
function serversOf(text: string): ServerName[] {
  if (/^\s*(turns?|stuns?|https?):(?!\d+$)/i.test(text)) return parseRelayUrl(text);
  const plain = parseRelayUrl(`turn:${text.trim()}`);
  const isBare = plain.length > 1 && plain[0]?.port === undefined;
  return isBare ? [...plain, ...parseRelayUrl(`turns:${text.trim()}`)] : plain;
}

/** A relay answers Binding requests too. */
export function asStunServers({ servers }: TurnSettings): string[] {
  return servers.filter(({ protocol }) => protocol === 'udp').map(formatServer);
}

export async function turnSection(options: RelayCheckOptions): Promise<Section> {
  const reports = await checkRelays(options);
  return {
    exitCode: reports.some(({ error }) => error) ? 1 : 0,
    text: [headlineOf(reports), ...reports.flatMap(linesOf)].join('\n'),
    json: { turn: reports.map(toJson) },
  };
}

function headlineOf(reports: readonly RelayReport[]): string {
  const transports = (works: boolean): string[] => [
    ...new Set(
      reports.filter(({ error }) => !error === works).map((one) => one.protocol.toUpperCase()),
    ),
  ];
  const [working, failing] = [transports(true), transports(false)];
  if (working.length === 0) return 'The relay does not work.';
  if (failing.some((name) => working.includes(name))) return 'Some of the relays do not work.';
  const but = failing.length > 0 ? `, but not over ${oneOf(failing)}` : '';
  return `The relay works over ${new Intl.ListFormat('en-GB').format(working)}${but}.`;
}

function linesOf({ url, error, relayed, rtt = 0, isReachedFromOutside }: RelayReport): string[] {
  if (error || !relayed) {
    const lines = error?.message.split('\n') ?? [];
    return [`  ${url} fails:`, ...lines.map((line) => wrap(line, '    ', '    '))];
  }
  const passed = `A packet went through ${formatEndpoint(relayed)} and back in ${rtt.toFixed(1)} ms.`;
  const caveat =
    ' It came from the relay itself, as none sent by UDP from here arrived. Whether peers can reach that port is untested.';
  return [`  ${url} works:`, wrap(passed + (isReachedFromOutside ? '' : caveat), '    ', '    ')];
}

function toJson(report: RelayReport): object {
  const { url, protocol, error, relayed, rtt, isReachedFromOutside = false } = report;
  return {
    url,
    transport: protocol,
    ok: !error,
    relayed_endpoint: relayed ? formatEndpoint(relayed) : null,
    rtt_ms: rtt === undefined ? null : Math.round(rtt),
    reached_from_outside: isReachedFromOutside,
    error: error ? { code: error.code, message: error.message } : null,
  };
}
