import { throwIfAborted, untilAborted } from '../base/abort.js';
import { invalidArgument, messageOf, StunmuxError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { shown } from '../base/wording.js';
import { parseHostPort } from '../net/host-port.js';
import { formatServer, type Protocol, parseServer, type ServerName } from '../stun/server-name.js';

/** A STUN or TURN server, as WebRTC's `RTCIceServer` has it. */
export interface IceServer {
  /** Such as `stun:host`, `turn:host:3478?transport=tcp` or `turns:host`. */
  readonly urls: string | readonly string[];
  readonly username?: string | undefined;
  readonly credential?: string | undefined;
}

/** A function is called for each new allocation, so its credentials may expire. */
export type IceServers =
  readonly IceServer[] | (() => readonly IceServer[] | Promise<readonly IceServer[]>);

/** One way to one relay. */
export interface RelayServer extends ServerName {
  readonly username: string;
  readonly password: string;
}

export interface IceServerList {
  /** The `stun:` entries that can be asked over UDP. */
  readonly stunServers: readonly string[];
  readonly relays: readonly RelayServer[];
}

const MAX_URLS = 32;
/** RFC 8489 §14.3. */
const MAX_USERNAME_BYTES = 508;
/** RFC 7065. `turn://` is wrong, but common. */
const TURN_URL = /^turn(?<secure>s?):(?:\/\/)?(?<host>[^?]*?)\/?(?:\?(?<query>.*))?$/is;
const EXAMPLE = '{ urls: "turn:relay.example.org", username, credential }';

/** Throws `INVALID_ARGUMENT` for a list that cannot work. */
export function readIceServers(list: readonly IceServer[]): IceServerList {
  if (!Array.isArray(list))
    throw invalidArgument(`iceServers must be a list such as [${EXAMPLE}].`);
  const entries = list.flatMap((server) => urlsOf(server).map((url) => ({ url, server })));
  if (entries.length > MAX_URLS) throw invalidArgument(`iceServers has over ${MAX_URLS} URLs.`);
  const isStun = ({ url }: { url: string }): boolean => /^stuns?:/i.test(url);
  const stunServers = entries
    .filter(isStun)
    .map(({ url }) => parseServer(url))
    .filter(({ protocol }) => protocol === 'udp')
    .map(formatServer);
  const relays = entries
    .filter((entry) => !isStun(entry))
    .flatMap(({ url, server }) => {
      const names = parseRelayUrl(url);
      const credentials = credentialsOf(server, url);
      return names.map((name) => ({ ...name, ...credentials }));
    });
  return {
    stunServers: [...new Set(stunServers)],
    relays: [...new Map(relays.map((relay) => [JSON.stringify(relay), relay])).values()],
  };
}

/** As `readIceServers`, calling the function first if it is one. */
export async function resolveIceServers(
  servers: IceServers,
  signal?: AbortSignal,
): Promise<IceServerList> {
  if (typeof servers !== 'function') return readIceServers(servers);
  const list = await untilAborted(Promise.resolve().then(servers), signal).catch((cause) => {
    throwIfAborted(signal);
    const message = `the iceServers function failed: ${printable(messageOf(cause))}`;
    throw new StunmuxError('SOURCE_FAILED', message, { cause });
  });
  return readIceServers(list);
}

/** The ways that a URL names. Without a transport, `turn:` means both UDP and TCP. */
export function parseRelayUrl(url: string): ServerName[] {
  // Not quoted, since it may hold a password.
  if (url.includes('@')) {
    throw invalidArgument("a relay's URL has no user name or password in it. Give them apart.");
  }
  const parts = TURN_URL.exec(url.trim())?.groups;
  if (!parts) {
    throw invalidArgument(
      `${shown(url)} is not a relay's URL. Write turn:HOST[:PORT] or turns:HOST[:PORT].`,
    );
  }
  const target = parseHostPort(parts.host ?? '');
  const protocols = (parts.secure ? TLS_PROTOCOLS : PROTOCOLS).get(
    parts.query?.toLowerCase() ?? '',
  );
  if (protocols) return protocols.map((protocol) => ({ ...target, protocol }));
  const allowed = parts.secure ? '(DTLS is not supported)' : 'or ?transport=udp';
  throw invalidArgument(`${shown(url)} may end only in ?transport=tcp ${allowed}.`);
}

const PROTOCOLS = new Map<string, Protocol[]>([
  ['', ['udp', 'tcp']],
  ['transport=udp', ['udp']],
  ['transport=tcp', ['tcp']],
]);
const TLS_PROTOCOLS = new Map<string, Protocol[]>([
  ['', ['tls']],
  ['transport=tcp', ['tls']],
  ['transport=tls', ['tls']],
]);

export function formatRelayUrl(server: ServerName): string {
  const name = formatServer(server);
  const host = server.port === undefined && name.includes(':') ? `[${name}]` : name;
  return server.protocol === 'tls' ? `turns:${host}` : `turn:${host}?transport=${server.protocol}`;
}

function urlsOf(server: IceServer & { readonly url?: string }): string[] {
  // Some providers still hand out the older `url`.
  const urls: unknown[] = [server?.urls ?? server?.url].flat();
  if (urls.length > 0 && urls.every((url) => typeof url === 'string')) {
    return urls.map((url) => url.trim());
  }
  throw invalidArgument(`each of iceServers needs urls, as in ${EXAMPLE}.`);
}

function credentialsOf(
  { username, credential }: IceServer,
  url: string,
): { username: string; password: string } {
  if (typeof username !== 'string' || typeof credential !== 'string') {
    throw invalidArgument(`${shown(url)} needs a username and a credential, both strings.`);
  }
  if (Buffer.byteLength(username) > MAX_USERNAME_BYTES) {
    throw invalidArgument(`the username for ${shown(url)} has over ${MAX_USERNAME_BYTES} bytes.`);
  }
  return { username, password: credential };
}
